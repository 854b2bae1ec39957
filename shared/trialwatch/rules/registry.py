"""The kinds of rule that are installed. Each is imported only when a protocol names it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import EntryPoints, entry_points

from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.kind import RuleKind

GROUP = "trialwatch.rules"


class Registry(Mapping[str, RuleKind]):
    def __init__(self) -> None:
        self._loaded: dict[str, RuleKind] = {}

    def __getitem__(self, name: str) -> RuleKind:
        if name not in self._loaded:
            self._loaded[name] = self._offered[name].load()
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._offered.names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._offered.names))

    def __len__(self) -> int:
        return len(self._offered.names)

    @cached_property
    def _offered(self) -> EntryPoints:
        return entry_points(group=GROUP)


KINDS = Registry()


def chooses_doses(kind: str) -> bool:
    return issubclass(KINDS[kind].settings, DoseSettings)
