"""The conformance suite, which an author runs on their own kind of rule. `docs/writing-a-rule.md` is its guide."""

from trialwatch.testing.run import CheckFailed
from trialwatch.testing.suite import conformance_checks

__all__ = ["CheckFailed", "conformance_checks"]
