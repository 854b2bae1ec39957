"""The unadjusted distribution of a score in each arm, with each item's answers and a count of those who gave none."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import chain
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from trialwatch.analysis.comparative.following import nearest_measurements, visit_spans
from trialwatch.analysis.data import Data
from trialwatch.analysis.deaths import with_deaths_used
from trialwatch.analysis.dose.wording import NOTHING
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.results import Result
from trialwatch.analysis.scores import as_enrolled, is_due, reports_of
from trialwatch.conduct.date_of_death import date_of_death, death_as_outcome
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.plots.distribution import items_plot, scores_plot
from trialwatch.protocol.analyses.distribution import Distribution
from trialwatch.protocol.calendar import DAY, Moment
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.placebo import PLACEBO
from trialwatch.protocol.questionnaires import Questionnaire
from trialwatch.protocol.text import capital
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.wording import shown

State = Literal["scored", "dead", "incomplete", "missing", "awaited"]
Summary = dict[str, Any]  # of one group at one visit

_STATES: dict[State, str] = {
    "scored": "Alive, with a score",
    "dead": "Dead",
    "incomplete": "Too few answers to score",
    "missing": "Missing",
    "awaited": "Not yet due, or still in the window",
}
_MOST_ITEMS_DRAWN = 10


class Seen(NamedTuple):
    """One participant at one visit."""

    state: State
    score: float | None = None  # only of the living
    reported: Scalar | None = None


Reader = Callable[[ParticipantRecord], Seen]


def distribution(settings: Distribution, data: Data) -> Result:
    protocol, subjects = data.protocol, data.subjects(settings, with_placebo=True)
    questionnaire = protocol.questionnaire_of(protocol.endpoints[settings.endpoint])
    dead = protocol.score_of_the_dead(settings.endpoint)
    groups = group_names(protocol) | ({PLACEBO: "Placebo"} if protocol.has_placebo else {})
    labels, visits, blocks = list(groups.values()), [], list[Block]()
    members = [[it.record for it in subjects if it.group == group] for group in groups]
    died: dict[int, ParticipantRecord] = {}
    for about, title, read in _visits(settings, protocol):
        seen = [list(map(read, own)) for own in members]
        pairs = zip(chain(*members), chain(*seen), strict=True)
        died |= {place: record for place, (record, it) in enumerate(pairs) if it.state == "dead"}
        found: list[Summary] = [
            {"group": group, **_summary(it, questionnaire)} for group, it in zip(groups, seen, strict=True)
        ]
        visits.append(about | {"groups": found})
        blocks.append(_scores_table(title, labels, found, dead if about["visit"] != "baseline" else None))
        scores = [[it.score for it in own if it.score is not None] for own in seen]
        if any(scores):
            blocks.append(scores_plot(title, labels, scores, [it["dead"] for it in found]))
        if questionnaire and any(it["answered"] for it in found):
            blocks += _items(title, labels, found, questionnaire)
    values = settings.model_dump(include={"endpoint", "set", "population"})
    values |= {"score_of_the_dead": dead, "levels": questionnaire and questionnaire.levels, "visits": visits}
    result = Result(values, [*blocks, *map(Text, _remarks(settings, data, questionnaire))])
    return with_deaths_used(result, protocol, died.values(), settings.later_deaths or "")


def _visits(settings: Distribution, protocol: Protocol) -> Iterator[tuple[dict[str, Any], str, Reader]]:
    names, endpoint = protocol.names, settings.endpoint
    if field := settings.baseline:
        yield {"visit": "baseline", "name": field}, names.field(field, unit=True), partial(_at_baseline, field)
    for place, due in enumerate(settings.visits):
        title = f"{names.endpoint(endpoint, unit=True)}, day {due / DAY:g}"
        yield {"visit": due / DAY, "name": endpoint}, title, partial(_at_visit, settings, place)
    for name in () if settings.visits else (*settings.earlier, endpoint):
        window = protocol.endpoints[name].window
        read = partial(_in_window, settings, name, name if window else settings.due_with or name)
        yield {"visit": window / DAY if window else None, "name": name}, names.endpoint(name, unit=True), read


def _at_baseline(field: str, record: ParticipantRecord) -> Seen:
    reported = as_enrolled(record).baseline.get(field)
    if (score := record.baseline.get(field)) is not None:
        return Seen("scored", float(score), reported)
    return Seen("incomplete", None, reported) if isinstance(reported, str) else Seen("missing")


def _died_at(settings: Distribution, record: ParticipantRecord) -> datetime | None:
    later = settings.later_deaths
    return date_of_death(record) or (death_as_outcome(record, later) if later else None)


def _in_window(settings: Distribution, endpoint: str, timed_by: str, record: ParticipantRecord) -> Seen:
    """Nobody counts before their visit is due. A death is known sooner than an answer, and would weigh too much."""
    if not record.followed_up(timed_by):
        return Seen("awaited")
    if record.score_in_death(endpoint) is not None:
        return Seen("dead")
    window, reports = record.window(timed_by), reports_of(record, endpoint)
    if (score := record.value(endpoint)) is not None:
        standing = record.readings[endpoint].report.id
        return Seen("scored", float(score), next(it.value for it in reports if it.id == standing))
    if (died_at := _died_at(settings, record)) and died_at <= (window.closes_at or died_at):
        return Seen("dead")
    due = [it.value for it in reports if it.final or window.elapsed(it) >= window.endpoint.opens]
    return _unscored(record, endpoint, due, has_ended=window.closes_at is None or record.window_ended(timed_by))


def _at_visit(settings: Distribution, place: int, record: ParticipantRecord) -> Seen:
    endpoint, times = settings.endpoint, settings.visits
    due, span = times[place], visit_spans(times)[place]
    if not is_due(record, endpoint, due):
        return Seen("awaited")
    window, tolerance = record.window(endpoint), record.protocol.endpoints[endpoint].tolerance
    reports = [it for it in reports_of(record, endpoint) if span[0] < window.elapsed(it) <= span[1]]
    if found := list(nearest_measurements(record, endpoint, times))[place]:
        questionnaire = record.protocol.questionnaire_of(window.endpoint)
        that_day = (it.value for it in reports if window.elapsed(it) == found.time)
        answers = next((it for it in that_day if questionnaire and questionnaire.score(it) == found.value), None)
        return Seen("scored", float(found.value), answers)
    if (died_at := _died_at(settings, record)) and window.elapsed(Moment(died_at)) <= due + tolerance:
        return Seen("dead")
    has_ended = window.elapsed_at(record.now) >= due + tolerance
    return _unscored(record, endpoint, [it.value for it in reports], has_ended=has_ended)


def _unscored(record: ParticipantRecord, endpoint: str, reported: Sequence[Scalar], *, has_ended: bool) -> Seen:
    questionnaire = record.protocol.questionnaire_of(record.protocol.endpoints[endpoint])
    if partial_answers := [it for it in reported if questionnaire and questionnaire.score(it) is None]:
        return Seen("incomplete", None, partial_answers[-1])
    return Seen("missing" if has_ended or record.withdrawn else "awaited")


def _summary(seen: Sequence[Seen], questionnaire: Questionnaire | None) -> Summary:
    states, scores = Counter(it.state for it in seen), [it.score for it in seen if it.score is not None]
    found: Summary = {"n": len(seen), **{state: states[state] for state in get_args(State)}, "alive": _figures(scores)}
    if questionnaire is None:
        return found
    if (dead := questionnaire.score_of_the_dead) is not None:
        found["with_the_dead"] = _figures(scores + [dead] * states["dead"])
    answers = [questionnaire.answers_in(it.reported) for it in seen if it.reported is not None]
    tallies = {item: Counter(it[place] for it in answers) for place, item in enumerate(questionnaire.items)}
    items = {
        item: {"counts": [tally[level] for level in questionnaire.levels], "unanswered": tally[None]}
        for item, tally in tallies.items()
    }
    prorated = sum(it.score is not None and None in questionnaire.answers_in(it.reported or "") for it in seen)
    return found | {"answered": len(answers), "prorated": prorated, "items": items}


def _figures(scores: Sequence[float]) -> dict[str, Any] | None:
    if not scores:
        return None
    lowest, lower, median, upper, highest = np.quantile(scores, [0, 0.25, 0.5, 0.75, 1]).tolist()
    sd = float(np.std(scores, ddof=1)) if len(scores) > 1 else None
    spread = {"median": median, "quartiles": [lower, upper], "range": [lowest, highest]}
    return {"n": len(scores), "mean": float(np.mean(scores)), "sd": sd} | spread


def _scores_table(title: str, labels: Sequence[str], found: Sequence[Summary], dead: float | None) -> Table:
    states = (state for state in _STATES if state in ("scored", "missing") or any(it[state] for it in found))
    rows = [[_STATES[state], *(_share(it[state], it["n"]) for it in found)] for state in states]
    if any(it.get("prorated") for it in found):
        rows.insert(1, ["Of those, with a prorated sum", *(f"{it['prorated']:,}" for it in found)])
    anyone_died = any(it["dead"] for it in found)
    whom = {"with_the_dead": f", with the dead at {dead:g}"} if anyone_died and dead is not None else {}
    for key, words in (whom | {"alive": ", of the living" * anyone_died}).items():
        for name, middle, spread in (("Mean (SD)", "mean", "sd"), ("Median (quartiles)", "median", "quartiles")):
            cells = (f"{shown(it[key][middle])} ({shown(it[key][spread])})" if it[key] else NOTHING for it in found)
            rows.append([name + words, *cells])
        rows.append([f"Range{words}", *(shown(it[key]["range"]) if it[key] else NOTHING for it in found)])
    return Table(title, ["", *(f"{label} (n = {it['n']:,})" for label, it in zip(labels, found, strict=True))], rows)


def _items(title: str, labels: Sequence[str], found: Sequence[Summary], asked: Questionnaire) -> Iterator[Block]:
    meanings = asked.level_labels or [""] * len(asked.levels)
    levels = [f"{level}: {words}" if words else str(level) for level, words in zip(asked.levels, meanings, strict=True)]
    rows, counts = [], {}
    for item in asked.items:
        name, own = capital(item.replace("_", " ")), [it["items"][item] for it in found]
        counts[name] = [it["counts"] for it in own]
        for place, level in enumerate(levels):
            rows.append([name, level, *(_share(it["counts"][place], sum(it["counts"])) for it in own)])
        if any(it["unanswered"] for it in own):
            rows.append([name, "Not answered", *(f"{it['unanswered']:,}" for it in own)])
    heads = [f"{label} (n = {it['answered']:,})" for label, it in zip(labels, found, strict=True)]
    note = "Each share is of those who answered that item, whether or not they answered enough for a score."
    yield Table(f"{title}: answers", ["Item", "Level", *heads], rows, note)
    if len(asked.items) <= _MOST_ITEMS_DRAWN:
        yield items_plot(f"{title}: answers", labels, levels, counts)


def _share(count: int, n: int) -> str:
    return f"{count:,} ({count / n:.1%})" if n else NOTHING


def _remarks(settings: Distribution, data: Data, questionnaire: Questionnaire | None) -> Iterator[str]:
    protocol = data.protocol
    yield "These figures are unadjusted, and nothing is imputed for those who are missing."
    if data.state.census.restricts(set(protocol.arms)):
        yield "Each arm has all of its participants, although the arms were not all open at the same times."
    if settings.visits:
        spans = ", ".join(f"{start / DAY:g} to {end / DAY:g}" for start, end in visit_spans(settings.visits))
        yield f"Each visit has the value dated nearest to it, from after the first to the last of days {spans}."
    elif not protocol.timing_of(settings.due_with or settings.endpoint).window:
        yield "With no window, those who are counted as missing may not be due yet, and a death counts at any time."
    if questionnaire and (fewest := questionnaire.min_answered) and fewest < len(questionnaire.items):
        yield (
            f"With at least {fewest} of the {len(questionnaire.items)} items answered, the sum is scaled up to all of "
            "them, and rounded up, before it is looked up."
        )
