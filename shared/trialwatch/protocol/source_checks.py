"""Finds what a source's mapping says that its protocol cannot take."""

from collections.abc import Collection, Iterator, Mapping
from zoneinfo import ZoneInfo

from trialwatch.protocol.factorial import Randomisation
from trialwatch.protocol.problems import Path, Problem, not_among, quoted
from trialwatch.protocol.sources import Column, CriteriaColumns, OutcomeColumn, Received, Source
from trialwatch.protocol.variables import Variable, is_number

_ONLY_FOR = {"project_id": "redcap", "form_status": "redcap", "reconcile_every": "redcap", "records": "json"}
_OF_TIME_TO_EVENT = ("last_contact", "time", "unit", "first_day", "censored")
_SCREENING_RESULTS = ("eligible", "ineligible", "declined", "consented", "not_randomised")


def check_source(
    source: Source,
    arms: list[str],
    doses: list[str],
    baseline: Mapping[str, Variable],
    measured: Mapping[str, Variable],
    *,
    is_double_blind: bool,
    randomisations: Mapping[str, Randomisation],
) -> Iterator[Problem]:
    yield from _check_settings(source)
    yield from _check_assignments(source, arms, doses)
    yield from _check_randomised(source, randomisations)
    if source.treatment:
        yield from (it.under("treatment") for it in _check_randomised(source.treatment, randomisations))
    for path, _ in source.sections():
        if path in (("code",), ("treatment", "code")) and not is_double_blind:
            yield Problem(path, "applies only with `blinding: double`; remove it")
    yield from _check_columns("baseline", source.baseline, baseline, "a baseline field")
    yield from _check_columns("endpoints", source.endpoints, measured, "a reported endpoint")
    for name in (name for name in source.endpoints if name in measured):
        yield from (it.under("endpoints", name) for it in _check_timing(source.endpoints[name], measured[name]))
    if harms := source.adverse_events:
        answers: dict[Path, Column | None] = {("serious", index): it for index, it in enumerate(harms.serious)}
        answers |= {("criteria", key): column for key, column in harms.criteria or ()}
        listed = [*CriteriaColumns.model_fields, "none"]
        yield from _check_codes(("adverse_events", "criteria_met"), harms.criteria_met, listed, "a criterion")
        for path, column in (answers | {("expected",): harms.expected, ("device",): harms.device}).items():
            yield from _check_codes(("adverse_events", *path), column, (True, False), "a yes or no")
        yield from _check_codes(("adverse_events", "grade"), harms.grade, range(1, 6), "a grade")
    if source.screening:
        yield from _check_codes(
            ("screening", "result"), source.screening.result, _SCREENING_RESULTS, "a screening result"
        )
    for key in ("lower_limit", "nominal_hours") if source.samples else ():
        for code, value in (((column := getattr(source.samples, key)) and column.codes) or {}).items():
            if not is_number(value):
                yield Problem(("samples", key, "codes", code), f"{quoted(value)} is not a number; give one")


def _check_settings(source: Source) -> Iterator[Problem]:
    for key, needed in _ONLY_FOR.items():
        if key in source.model_fields_set and source.format != needed:
            yield Problem((key,), f"applies only with `format: {needed}`; add that, or remove this")
    try:
        if source.time_zone != "UTC":
            ZoneInfo(source.time_zone)
    except (KeyError, ValueError, OSError):
        yield Problem(
            ("time_zone",), f"{quoted(source.time_zone)} is not a time zone; use a name such as Europe/London"
        )
    try:
        "".encode(source.encoding or "utf-8")
    except (LookupError, ValueError):
        yield Problem(("encoding",), f"{quoted(source.encoding)} is not a text encoding; try utf-8 or cp1252")
    if "format" in source.model_fields_set and source.format in ("table", "json"):
        for path, rows in source.sections():
            for key in (key for key in ("event", "form") if getattr(rows, key)):
                yield Problem((*path, key), f"the format {source.format} has no {key}s; choose rows with `where`")


def _check_timing(column: OutcomeColumn, endpoint: Variable) -> Iterator[Problem]:
    given = [key for key in _OF_TIME_TO_EVENT if getattr(column, key) is not None]
    if endpoint.type != "time_to_event":
        yield from (Problem((key,), "applies only to a time to event; remove it") for key in given)
    elif column.time is None:
        yield from (Problem((key,), "needs `time`; name its column") for key in given if key in ("unit", "first_day"))
    if column.censored and column.codes:
        yield Problem(("censored",), "and `codes` both say which is the event; keep one")


def _check_assignments(source: Source, arms: list[str], doses: list[str]) -> Iterator[Problem]:
    wanted, unwanted, what = ("arm", "dose", "an arm") if arms else ("dose", "arm", "a dose")
    known: list[object] = [*arms] if arms else [*range(1, len(doses) + 1), *doses]
    yield from _check_codes(("arm",), source.arm, arms, "an arm")
    yield from _check_codes(("dose",), source.dose if doses else None, known, what)
    yield from _check_codes(("evaluable",), source.evaluable, (True, False), "a yes or no")
    for key in ("dose_numbers", "evaluable"):
        if getattr(source, key) and not doses:
            yield Problem((key,), "applies only to a trial with `doses`; remove it")
    if treatment := source.treatment:
        if getattr(treatment, unwanted):
            yield Problem(("treatment", unwanted), f"this trial has no {unwanted}s; map `{wanted}`")
        elif not (getattr(treatment, wanted) or treatment.code or treatment.randomisations):
            yield Problem(("treatment", wanted), "is required; name the column that says what was received")
        yield from _check_codes(("treatment", wanted), getattr(treatment, wanted), [*known, False], what)


def _check_randomised(mapped: Source | Received, randomisations: Mapping[str, Randomisation]) -> Iterator[Problem]:
    if mapped.randomisations and not randomisations:
        yield Problem(("randomisations",), "applies only to a trial with `randomisations`; map `arm`")
        return
    if mapped.randomisations and mapped.arm:
        yield Problem(("arm",), "and `randomisations` both say which cell it is; keep one")
    if isinstance(mapped, Received) and mapped.randomisations:
        for name in randomisations.keys() - mapped.randomisations.keys():
            yield Problem(("randomisations", name), "is required; name the column that says what was received")
    for name, column in mapped.randomisations.items():
        if name in randomisations:
            yield from _check_codes(("randomisations", name), column, randomisations[name].arms, f"an arm of {name}")
        else:
            yield Problem(("randomisations", name), not_among(name, "a randomisation", randomisations))


def _check_codes(path: Path, column: Column | None, known: Collection[object], what: str) -> Iterator[Problem]:
    for code, value in ((column and column.codes) or {}).items():
        if value not in known:
            yield Problem((*path, "codes", code), not_among(value, what, known))


def _check_columns(
    section: str, columns: Mapping[str, Column], variables: Mapping[str, Variable], what: str
) -> Iterator[Problem]:
    for name, column in columns.items():
        if name not in variables:
            yield Problem((section, name), not_among(name, what, variables))
            continue
        for code, value in (column.codes or {}).items():
            if not variables[name].scored_by and (fault := variables[name].fault_in(value)):
                yield Problem((section, name, "codes", code), fault)
