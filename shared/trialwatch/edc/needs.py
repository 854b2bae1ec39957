"""Warns when a file seems to hold something that a rule needs, and that its mapping does not read."""

import re
from collections.abc import Iterable, Iterator
from functools import partial

from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.usual_names import column_like, usual_tables
from trialwatch.edc.records import Extract
from trialwatch.protocol.events import AdverseEvent, Event, LabResult
from trialwatch.protocol.laboratory.results import Series, series_in, series_named, series_of
from trialwatch.protocol.problems import quoted, some_quoted
from trialwatch.protocol.text import bare_words

_some = partial(some_quoted, most=8)
_OF_ARMS = "(act|actual|treatment|study)?arm(cd)?|treatment( group)?|trt|allocation|extrt"
_NO_ARM = re.compile(
    r"|(double )?(blind(ed)?|masked|dummy)( (study )?(arm|drug|treatment|medication))?|study (drug|treatment)"
    r"|scrnfail|screen failure|notassgn|not assigned|nottrt|not treated"
)
_OF_A_RANGE = re.compile(r"uln|lln|range|limit|ref|norm|high|upper", re.IGNORECASE)


class Needs:
    """Watches a file's events go by."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._tests = layout, layout.lab_tests
        self._seen: dict[Series, str] = {}
        self._with_limits: set[Series] = set()
        self._has_harms = False
        self._column_of_arms: str | None = None

    def see_columns(self, extract: Extract) -> None:
        unread = [name for name in extract.unused if name not in extract.masked]
        self._column_of_arms = self._column_of_arms or column_like(unread, _OF_ARMS)

    def see(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, LabResult) and self._tests:
                self._seen.setdefault(series := series_of(event), event.analyte)
                if event.upper_limit is not None or event.lower_limit is not None:
                    self._with_limits.add(series)
            self._has_harms |= isinstance(event, AdverseEvent)

    def notes(self, extract: Extract) -> Iterator[str]:
        protocol, unused = self._layout.protocol, extract.unused
        if not protocol.accepts_arms and (column := self._column_of_arms):
            yield (
                f"The column {quoted(column)} was not read, as the trial is double-blind. "
                "If it holds real arms, whoever has this file is unblinded: tell the statistician."
            )
        yield from self._on_adverse_events() if self._has_harms else ()
        yield from self._on_results(unused) if self._tests else ()
        doses = next((found for kind, found in usual_tables(unused) if kind == "dosing"), None)
        if doses and protocol.safety_criteria and self._layout.source.format != "sdtm":
            yield (
                f"The column {quoted(doses['occurred_at'])} was not read. The safety rules count from the first dose, "
                "or from enrolment if no dose is known; map it under `dosing` in `sources`."
            )

    def _on_adverse_events(self) -> Iterator[str]:
        listing, needed = self._layout.adverse_events, dict[str, bool]()
        for criteria in self._layout.protocol.safety_criteria:
            for it in criteria.adverse_event:
                asked = {"grade": it.grade, "relation": it.relation or it.related is not None}
                asked |= {"organ_class": bool(it.organ_class) or criteria.needs_organ_class}
                needed |= {key: True for key, is_asked in asked.items() if is_asked}
        for key in (it for it in needed if listing and it not in listing.fields):
            yield f"A rule reads each adverse event's `{key}`, which is not mapped; add it under `adverse_events`."

    def _on_results(self, unused: list[str]) -> Iterator[str]:
        wanted = {series_named(name, test.specimen): name for test in self._tests for name in test.analyte}
        unseen = [name for series, name in wanted.items() if series not in self._seen]
        if columns := [column for column in unused if any(_names(column, analyte) for analyte in unseen)]:
            yield (
                f"These columns were not read, and may hold results that a rule needs: {_some(columns)}. "
                "Map them under `laboratory` or `vital_signs` in `sources`."
            )
        elif not self._seen and any(kind != "dosing" for kind, _ in usual_tables(unused)):
            yield "The file seems to hold results, and none was read. Map its columns under `laboratory` in `sources`."
        if unseen and (others := [name for series, name in self._seen.items() if series not in wanted]):
            yield (
                f"The rules read {_some(unseen)}, and the file has no result of that name. It has {_some(others)}. "
                "If one of those is meant, rename it with `codes` under the source's `analyte`."
            )
        by_limit = (it for it in self._tests if it.times_upper_limit or it.times_lower_limit)
        ranged = {series for test in by_limit for series in series_in(test)} - self._with_limits
        if rangeless := [name for series, name in self._seen.items() if series in ranged]:
            likely = [it for it in unused if _OF_A_RANGE.search(it)]
            hint = f", perhaps from {_some(likely)}" if likely else ""
            yield (
                f"No result of {_some(rangeless)} has a normal range in this file, and a rule needs it. Map "
                f"`upper_limit` or `normal_range`{hint}, or give `ranges`."
            )


def masked_columns(whole: Extract, unused: list[str]) -> set[str]:
    """Those that are named for arms, and hold only blanks and words such as BLINDED."""

    def is_masked(name: str) -> bool:
        cells = {row.cells.get(name, "") for record in whole.records for row in record.rows}
        return all(_NO_ARM.fullmatch(" ".join(bare_words(cell))) for cell in cells)

    return {name for name in unused if column_like([name], _OF_ARMS) and is_masked(name)}


def _names(column: str, analyte: str) -> bool:
    """As `lab_alt` and `ALT (U/L)` do, and `alternative` does not."""
    return _words(analyte) in _words(column)


def _words(text: str) -> str:
    return "".join(f" {word} " for word in bare_words(text))
