"""Participants written as counts, as in `thrombectomy in large_core: 12/20`."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from trialwatch.protocol.events import check_baseline
from trialwatch.protocol.fields import Count, Duration, Label, Model, Name, Scalar, parse_duration
from trialwatch.protocol.model import Protocol, RuleSettings, ScopedSettings
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, quoted, refuse_if_any
from trialwatch.protocol_checks.findings import GivenEvent, GivenResult
from trialwatch.protocol_checks.mock_trial import Person, Report
from trialwatch.protocol_checks.possibilities import member_of, reports_giving

MOST_PARTICIPANTS = 50_000
_MOST_FACTS = 200  # of one kind, for each participant

_RATE = re.compile(r"([0-9]{1,9}) ?(?:/|of) ?([0-9]{1,9})")


_ONE_OR_MORE = BeforeValidator(lambda it: it if isinstance(it, list) else [it])


class Group(Model):
    n: Count | None = None
    ids: Annotated[list[Label], _ONE_OR_MORE] = []
    outcomes: dict[Name, Any] = {}
    baseline: dict[Name, Scalar] = {}
    site: Annotated[list[Label], _ONE_OR_MORE] = []
    received: Label | None = None
    followed: Duration | None = None
    dosing: Annotated[list[Duration], Field(max_length=_MOST_FACTS), _ONE_OR_MORE] = []
    adverse_events: Annotated[list[GivenEvent], Field(max_length=_MOST_FACTS), _ONE_OR_MORE] = []
    laboratory: Annotated[list[GivenResult], Field(max_length=_MOST_FACTS), _ONE_OR_MORE] = []


@contextmanager
def under(*path: str | int) -> Iterator[None]:
    """Say where in the file whatever goes wrong here was written."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(problem.under(*path) for problem in error.problems) from None


def read_batch(content: Any, protocol: Protocol, rule: RuleSettings) -> list[Person]:
    if not isinstance(content, dict) or not content:
        raise InvalidInput(f"should give each arm's participants, as in {{{next(iter(_places(protocol)))}: 3/20}}")
    people: list[Person] = []
    for heading, written in content.items():
        several = isinstance(written, list) and written and all(isinstance(it, dict) for it in written)
        for index, each in enumerate(written if several else [written]):
            with under(heading, *([index] if several else [])):
                people += _people(heading, each, protocol, rule)
                _refuse_too_many(len(people))
    return people


def mixed(people: Sequence[Person], rank: Callable[[Person], int]) -> list[Person]:
    """An order of arrival in which every stretch resembles the whole, and which ends on the highest rank."""
    streams = _sorted_by(people, lambda it: (rank(it), it.arm, it.dose))
    placed = []
    for stream in streams:
        alike = _sorted_by(stream, lambda it: (tuple(it.reports), tuple(it.baseline.items()), repr(it.findings)))
        spread = [((index + 0.5) / len(each), it) for each in alike for index, it in enumerate(each)]
        spread.sort(key=lambda pair: pair[0])
        placed += [(index / len(stream), rank(it), it) for index, (_, it) in enumerate(spread, 1)]
    return [person for *_, person in sorted(placed, key=lambda entry: entry[:2])]


def _sorted_by(people: Sequence[Person], key: Callable[[Person], Hashable]) -> list[list[Person]]:
    piles = defaultdict(list)
    for person in people:
        piles[key(person)].append(person)
    return list(piles.values())


def _places(protocol: Protocol) -> dict[str, int | None]:
    """The headings that may be written, each with its dose level, if it has one."""
    levels = {f"dose {level}": level for level in range(1, len(protocol.doses) + 1)}
    labels = {label: level for level, label in enumerate(protocol.doses, 1) if label not in levels}
    return dict.fromkeys(protocol.arm_names) or {**levels, **labels}


def _people(heading: str, written: Any, protocol: Protocol, rule: RuleSettings) -> list[Person]:
    places = _places(protocol)
    place, _, population = heading.rpartition(" in ") if heading not in places else (heading, "", "")
    if place not in places:
        raise InvalidInput(not_among(place or heading, "an arm" if protocol.arms else "a dose", places))
    if population and population not in protocol.populations:
        raise InvalidInput(not_among(population, "a population", protocol.populations))
    group = Group.parse(written) if isinstance(written, dict) else _on_the_rules_endpoint(written, rule)
    refuse_if_any(check_baseline(group.baseline, protocol))
    if group.received not in (None, *protocol.arms):
        raise InvalidInput([Problem(("received",), not_among(group.received, "an arm", protocol.arms))])
    own = rule.population if isinstance(rule, ScopedSettings) else None
    baseline = member_of(protocol, [population or own], dict(group.baseline))
    if baseline is None:
        remedy = "correct the population or the baseline, or write `in` and another population after the arm"
        raise InvalidInput(f"nobody like this can be in {population or own}; {remedy}")
    arm, dose = (place, None) if protocol.arms else (None, places[place])
    rows, sites = _rows(group, protocol, spelt_out=isinstance(written, dict)), cycle(group.site)
    alike = Person(arm, dose, (), baseline, received=group.received, followed=group.followed)
    alike = replace(alike, findings=(*group.adverse_events, *group.laboratory), dosing=group.dosing)
    if group.followed is not None and any(it > group.followed for it in alike.times):
        raise InvalidInput([Problem(("followed",), "ends before a dose, event or result given here; lengthen it")])
    ids, arms = iter(group.ids), cycle(_cells(arm, protocol))
    return [replace(alike, arm=next(arms), reports=it, site=next(sites, None), id=next(ids, None)) for it in rows]


def _cells(arm: str | None, protocol: Protocol) -> Sequence[str | None]:
    """Those under a margin of a factorial trial take its cells in turn."""
    if arm is None or protocol.factorial is None or arm in protocol.arms:
        return [arm]
    shares = dict(zip(protocol.arms, protocol.factorial.shares, strict=True))
    return [cell for cell in protocol.cells_of(arm) for _ in range(shares[cell])]


def _on_the_rules_endpoint(written: Any, rule: RuleSettings) -> Group:
    endpoint = getattr(rule, "endpoint", None)
    if endpoint is None or not isinstance(written, str | list):
        raise InvalidInput("should say how many there are and what they had, as in {n: 2, outcomes: {NAME: 5}}")
    return Group(outcomes={endpoint: written})


def _rows(group: Group, protocol: Protocol, *, spelt_out: bool) -> list[list[Report]]:
    """Each participant's reports. A single value is everyone's."""
    columns: dict[str, list[Report] | Report] = {}
    for name, written in group.outcomes.items():
        with under(*(("outcomes", name) if spelt_out else ())):
            if name not in protocol.endpoints:
                raise InvalidInput(not_among(name, "an endpoint", protocol.endpoints))
            if name in protocol.composites:
                raise InvalidInput(f"is a composite; give {' and '.join(protocol.composites[name])} instead")
            if (source := protocol.source_of(name)) in columns:
                raise InvalidInput(f"comes from {source}, as does another outcome here; give only {source}")
            columns[source] = _column(name, written, protocol)
    sizes = {len(it) for it in columns.values() if isinstance(it, list)} | set(filter(None, [group.n, len(group.ids)]))
    if len(sizes) > 1:
        raise InvalidInput(f"has {' and '.join(map(str, sorted(sizes)))} participants; make its sizes agree")
    _refuse_too_many(size := max(sizes, default=1))
    rows = [[it[row] if isinstance(it, list) else it for it in columns.values()] for row in range(size)]
    if group.followed is not None and any(it.after and it.after > group.followed for row in rows for it in row):
        raise InvalidInput([Problem(("followed",), "is shorter than a time to event given here; lengthen it")])
    return rows


def _column(name: str, written: Any, protocol: Protocol) -> list[Report] | Report:
    endpoint = protocol.endpoints[name]
    if endpoint.type == "binary" and isinstance(written, str):
        if not (rate := _RATE.fullmatch(written)) or int(rate[1]) > int(rate[2]):
            raise InvalidInput(f"{quoted(written)} is not a count; write how many of how many had {name}, as in 3/20")
        return _repeated(name, {True: int(rate[1]), False: int(rate[2]) - int(rate[1])}, protocol)
    if endpoint.levels and isinstance(written, list):
        if len(written) != len(endpoint.levels) or not all(type(it) is int and it >= 0 for it in written):
            levels = ", ".join(map(str, endpoint.levels))
            raise InvalidInput(f"should count those at each level of {name}; give a whole number for each of {levels}")
        return _repeated(name, dict(zip(endpoint.levels, written, strict=True)), protocol)
    if endpoint.type == "time_to_event" and isinstance(written, dict):
        if not all(type(it) is int and it >= 0 for it in written.values()):
            raise InvalidInput("should count those with each time, as in {30d: 2, 60d+: 40}")
        return _repeated(name, written, protocol)
    if isinstance(written, list):
        return [_report(name, value, protocol) for value in written]
    return _report(name, written, protocol)


def _repeated(name: str, counts: dict[Scalar, int], protocol: Protocol) -> list[Report]:
    _refuse_too_many(sum(counts.values()))
    return [report for value, count in counts.items() if count for report in [_report(name, value, protocol)] * count]


def _report(name: str, value: Any, protocol: Protocol) -> Report:
    endpoint = protocol.endpoints[name]
    if endpoint.type == "time_to_event":
        try:
            return Report(name, not str(value).endswith("+"), parse_duration(str(value).removesuffix("+")))
        except ValueError:
            raise InvalidInput(f"{quoted(value)} is not a time to event; write 30d, or 30d+ if censored") from None
    if fault := endpoint.fault_in(value):
        raise InvalidInput(fault)
    if not (possible := reports_giving(protocol, name, value)):
        raise InvalidInput(f"no value of {endpoint.source} makes {name} {str(value).lower()}; correct its `where`")
    # A final level, such as death, would stir other rules for no reason.
    source = protocol.source_of(name)
    report = Report(source, min(possible, key=lambda it: it in protocol.measured[source].final))
    if protocol.measured[source].type == "time_to_event":
        return Report(source, report.value, protocol.measured[source].window)
    return report


def _refuse_too_many(size: int) -> None:
    if size > MOST_PARTICIPANTS:
        raise InvalidInput(f"has {size:,} participants, over the limit of {MOST_PARTICIPANTS:,}; use fewer")
