"""Signs that a message has an outcome or an adverse event at another path than the mapping reads."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

from trialwatch.edc.mapping.layout import Layout, Listing

_ALIKE = 0.85
_INDEX = re.compile(r"\[([0-9]+)\]")
_NUMBER_IN_A_NAME = re.compile(r"(?<=[a-z_-])[0-9]+")
# A path that ends in one of these could be about anything.
_VAGUE = frozenset({"value", "code", "name", "text", "label", "display", "result", "status", "type", "description"})


def plain(path: str) -> str:
    return _INDEX.sub(r".\1", path).removeprefix(".").casefold()


def unnumbered(path: str) -> str:
    """The same for each item of a list, and for keys that are ids or dates."""
    return ".".join("*" if step[:1].isdigit() else step for step in plain(path).split("."))


class Misplaced:
    def __init__(self, unused: list[str], telling: set[str], layout: Layout) -> None:
        self._layout, self._telling = layout, telling
        # Beside a mapped `bleed_day30`, `bleed_day90` is another measurement and no slip.
        series = {_series(name) for name in layout.columns if _series(name) != plain(name)}
        self._unused = [path for path in unused if _series(path) not in series]
        self._person = _parent(layout.source.participant.column)
        self._values = {it.value.name for it in layout.measures}

    def in_row(self, cells: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        """Each unused path that may hold what this row lacks, with the mapped path that it may stand for."""
        absent = self._telling - cells.keys()
        for path in self._unused:
            yield from ((path, match) for match in get_close_matches(path, absent, n=1, cutoff=_ALIKE))
        harm = self._layout.adverse_events
        for wanted in sorted(absent & (self._values | (_essence(harm) if harm else set()))):
            ending = _ending(wanted)
            yield from ((path, wanted) for path in self._near(wanted) if f".{plain(path)}".endswith(ending))
        for wanted in self._half_given(cells):
            alongside = [path for path in self._near(wanted) if _parent(path) == _parent(wanted)]
            yield from ((path, wanted) for path in alongside or self._near(wanted))
        if harm:
            yield from self._other_harms(harm, cells)

    def _near(self, wanted: str) -> list[str]:
        """What stands beside the participant's id, as a surname does, says nothing of results that stand elsewhere."""
        apart = self._person and self._person != _parent(wanted)
        return [path for path in self._unused if not (apart and _parent(path) == self._person)]

    def _half_given(self, cells: Mapping[str, str]) -> Iterator[str]:
        """The value that an endpoint's date lacks, and what part of an adverse event cannot do without."""
        layout, harm = self._layout, self._layout.adverse_events
        ways = [way for measure in layout.measures for way in measure.ways]
        others = [
            it.fields["occurred_at"]
            for it in (layout.treatment, layout.screening, *layout.listings)
            if it and "occurred_at" in it.fields
        ]
        explained = {it.name for it in (layout.enrolled_at, layout.withdrawn_at, *others)}
        explained.update(way.date.name for way in ways if not way.value.names.isdisjoint(cells))
        for measure in layout.measures:
            if cells.get(measure.date.name) and measure.date.name not in explained:
                yield measure.value.name
        if harm and any(cells.get(name) for name in harm.columns - layout.unlisted):
            required = [harm.fields["term"].name, harm.fields["occurred_at"].name, *harm.id]
            required += [] if any(it.name in cells for it in harm.serious) else [harm.serious[0].name]
            yield from (name for name in required if name not in cells)

    def _other_harms(self, harm: Listing, cells: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        """A further item of a list of adverse events, or an object with several of an adverse event's fields."""
        term = harm.fields["term"].name
        parts = {_last(name) for name in harm.columns - self._layout.unlisted}
        alike = defaultdict(list)
        for path in self._near(term):
            if unnumbered(path) == unnumbered(term):
                yield path, term
            elif term not in cells and _last(path) in parts:
                alike[_parent(path)].append(path)
        yield from ((paths[0], term) for paths in alike.values() if len(paths) > 2)


def _essence(harm: Listing) -> set[str]:
    """Not its number or its dates, since many things have those."""
    return {harm.fields["term"].name, *(it.name for it in harm.serious), *(it.name for _, it in harm.criteria)}


def _ending(path: str) -> str:
    """From its last step that means something by itself."""
    steps = plain(path).split(".")
    start = max((at for at, step in enumerate(steps) if step not in _VAGUE and not step.isdecimal()), default=0)
    return "." + ".".join(steps[start:])


def _series(path: str) -> str:
    return _NUMBER_IN_A_NAME.sub("#", plain(path))


def _parent(path: str) -> str:
    return plain(path).rpartition(".")[0]


def _last(path: str) -> str:
    return plain(path).rpartition(".")[2]
