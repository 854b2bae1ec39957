"""The kinds of rule that are installed. A protocol only names a kind, so only installed code can ever run."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from pathlib import Path

from trialwatch.protocol.model import RuleSettings
from trialwatch.rules.design import Design
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.kind import RuleKind

GROUP = "trialwatch.rules"

_OURS = "trialwatch"


class KindUnavailable(Exception):
    """A kind of rule cannot be used here. The message says what to install, and holds no result."""


@dataclass(frozen=True, slots=True)
class Build:
    """Which code a kind of rule is. The defaults are a built-in kind's before there were plug-ins."""

    version: str = "1"
    state_version: int = 1
    package: str | None = None  # as pip names it, `name==version`; none for a built-in kind
    digest: str | None = None  # of its source files


class Registry(Mapping[str, RuleKind]):
    """Each kind is imported when it is first named, so a broken plug-in troubles only the trials that use it."""

    def __init__(self) -> None:
        self._loaded: dict[str, tuple[RuleKind, Build]] = {}

    def __getitem__(self, name: str) -> RuleKind:
        return self._load(name)[0]

    def __contains__(self, name: object) -> bool:
        return name in self._offered.names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._offered.names))

    def __len__(self) -> int:
        return len(self._offered.names)

    def for_display(self, name: str) -> RuleKind:
        """Past decisions can still be read when their kind is unavailable, though in general words."""
        try:
            return self[name]
        except KindUnavailable:
            return RuleKind(name=name, title=name, version="", settings=RuleSettings, design=Design, verdicts={})

    def build_of(self, name: str) -> Build:
        return self._load(name)[1]

    @cached_property
    def _offered(self) -> EntryPoints:
        return entry_points(group=GROUP)

    def _load(self, name: str) -> tuple[RuleKind, Build]:
        if name not in self._loaded:
            offers = list(self._offered.select(name=name))
            if not offers:
                raise KindUnavailable(f"No installed package offers the kind of rule {name}.")
            if len(offers) > 1:
                packages = " and ".join(sorted(map(_package_of, offers)))
                raise KindUnavailable(f"The kind of rule {name} is offered by {packages}; uninstall all but one.")
            self._loaded[name] = _imported(offers[0])
        return self._loaded[name]


KINDS = Registry()


def chooses_doses(kind: str) -> bool:
    return issubclass(KINDS.for_display(kind).settings, DoseSettings)


def _imported(offer: EntryPoint) -> tuple[RuleKind, Build]:
    package = _package_of(offer)
    try:
        kind = offer.load()
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"[:500]
        raise KindUnavailable(f"The kind of rule {offer.name} cannot be imported from {package} ({fault}).") from error
    if not isinstance(kind, RuleKind) or kind.name != offer.name:
        raise KindUnavailable(f"{offer.value}, of {package}, should be a RuleKind with the name {offer.name}.")
    if package.startswith(f"{_OURS}=="):
        return kind, Build(kind.version, kind.state_version)
    return kind, Build(kind.version, kind.state_version, package, _digest(offer.module))


def _package_of(offer: EntryPoint) -> str:
    assert offer.dist
    return f"{offer.dist.name}=={offer.dist.version}"


def _digest(module_name: str) -> str:
    """Of the folder that holds the kind, or of its module if that stands alone. Line endings do not count."""
    module = sys.modules[module_name]
    file = Path(module.__file__ or "")
    sources = sorted(file.parent.rglob("*.py")) if module.__package__ else [file]
    return sha256(b"\0".join(it.read_bytes().replace(b"\r\n", b"\n") for it in sources if it.is_file())).hexdigest()
