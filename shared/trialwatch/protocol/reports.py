"""The protocol's `reports` section: the summaries that go out on a schedule."""

from collections.abc import Iterator

from trialwatch.protocol.fields import Model
from trialwatch.protocol.problems import Problem


class PeriodicReport(Model):
    def check(self) -> Iterator[Problem]:
        return iter(())
