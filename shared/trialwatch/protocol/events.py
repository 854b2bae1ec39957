"""The facts that an EDC system reports."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import field
from datetime import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import ConfigDict, Field, StrictBool, StrictInt, TypeAdapter, ValidationError
from pydantic.dataclasses import dataclass

from trialwatch.protocol import limits
from trialwatch.protocol.calendar import is_before, start_of, whole_date
from trialwatch.protocol.criteria.conditions import Criterion as Criterion
from trialwatch.protocol.fields import YEARS, Instant, Label, Prose, Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, problems_in, refuse_if_any

# Dataclasses with slots, not models: a replay holds every event of a trial in memory.
_STRICT = ConfigDict(extra="forbid")
_NO_ARM_WHILE_BLIND = "must not be sent in a double-blind trial; leave it out, or give `code`"

Challenge = Literal["yes", "no", "not_applicable"]
Baseline = dict[str, Scalar | None]
Quantity = Annotated[float, Field(strict=True, gt=-limits.MAGNITUDE, lt=limits.MAGNITUDE)]


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class _Fact:
    id: Label
    participant: Label
    occurred_at: Instant
    date_as_reported: Label | None = None  # a date, whole or partial, for which a time had to be chosen
    site: Label | None = None
    corrects: Label | None = None
    reason: Prose | None = None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        return iter(())


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Enrolment(_Fact):
    type: Literal["enrolment"] = "enrolment"
    arm: Label | None = None
    dose: StrictInt | None = None
    code: Label | None = None  # in a double-blind trial: the kit or randomisation number
    baseline: Baseline = field(default_factory=dict)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from _check_assignment(self, protocol)
        yield from check_baseline(self.baseline, protocol)


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Outcome(_Fact):
    type: Literal["outcome"] = "outcome"
    endpoint: Label
    value: Scalar
    final: StrictBool = False

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        endpoint = protocol.endpoints.get(self.endpoint)
        if endpoint is None:
            yield Problem(("endpoint",), not_among(self.endpoint, "an endpoint", protocol.measured))
        elif endpoint.source or endpoint.first_of:
            sources = " and ".join(protocol.sources_of(self.endpoint))
            yield Problem(("endpoint",), f"{self.endpoint} is derived; report {sources} instead")
        elif fault := protocol.fault_in_report(endpoint, self.value):
            yield Problem(("value",), fault)


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class AdverseEvent(_Fact):
    type: Literal["adverse_event"] = "adverse_event"
    term: Prose
    organ_class: Prose | None = None  # as the EDC coded it
    serious: StrictBool
    criteria: tuple[Criterion, ...] | None = None  # those of seriousness that it meets; a list denies all the others
    grade: Annotated[StrictInt, Field(ge=1, le=5)] | None = None
    relation: Label | None = None
    expected: StrictBool | None = None
    device: StrictBool | None = None
    aware_at: Instant | None = None
    received_at: Instant | None = None
    resolved_at: Instant | None = None
    action: Prose | None = None
    outcome: Prose | None = None
    # For the case sheet. No rule reads these.
    narrative: Prose | None = None
    concomitant: Prose | None = None  # other medicines, with their dates
    history: Prose | None = None
    dechallenge: Challenge | None = None  # whether it abated when treatment was stopped
    rechallenge: Challenge | None = None  # whether it came back when treatment was given again


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Screening(_Fact):
    type: Literal["screening"] = "screening"
    result: Literal["eligible", "ineligible", "declined", "consented", "not_randomised"]

    @property
    def goes_on(self) -> bool:
        return self.result in ("eligible", "consented")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.reason is None and not self.goes_on:
            yield Problem(("reason",), "is required when a patient is not enrolled; say why")


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Treatment(_Fact):
    """What was really received. With no `arm`, `dose` or `code`, nothing was."""

    type: Literal["treatment"] = "treatment"
    arm: Label | None = None
    dose: StrictInt | None = None
    code: Label | None = None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        return _check_assignment(self, protocol)


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Dosing(_Fact):
    """One dose of the study treatment or, with `ended_at`, a course of them."""

    type: Literal["dosing"] = "dosing"
    amount: Quantity | None = None
    unit: Label | None = None
    ended_at: Instant | None = None


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class LabResult(_Fact):
    """A laboratory result or a vital sign, with the normal range that came with it."""

    type: Literal["laboratory"] = "laboratory"
    analyte: Label
    value: Quantity | None = None
    comparator: Literal["<", "<=", ">", ">="] | None = None  # `value` is only a bound, as in <3.42
    text: Label | None = None  # a result that is no number, such as "haemolysed"
    unit: Label | None = None
    lower_limit: Quantity | None = None
    upper_limit: Quantity | None = None
    specimen: Label | None = None
    position: Label | None = None  # such as supine
    time_point: Label | None = None  # which of a visit's readings it is
    is_baseline: StrictBool = False
    vital_sign: StrictBool = False

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.value is None and (self.text is None or self.comparator):
            yield Problem(("value",), "is required, unless the result is no number and is given as `text`")


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Sample(_Fact):
    """A measurement of a drug or biomarker. No rule counts it."""

    type: Literal["sample"] = "sample"
    analyte: Label
    value: Quantity | None = None
    below_limit: StrictBool = False
    unit: Label | None = None
    specimen: Label | None = None
    lower_limit: Quantity | None = None
    nominal_hours: Quantity | None = None

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.value is None and not self.below_limit:
            yield Problem(("value",), "is required, unless `below_limit` is true")


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Withdrawal(_Fact):
    type: Literal["withdrawal"] = "withdrawal"


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Unevaluable(_Fact):
    """They stay on study but cannot clear a dose, as after too many missed doses. A toxicity still counts."""

    type: Literal["unevaluable"] = "unevaluable"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if not protocol.doses:
            yield Problem(("type",), "is only for a trial with `doses`; report a withdrawal, or leave the outcome out")


@dataclass(frozen=True, slots=True, kw_only=True, config=_STRICT)
class Retraction(_Fact):
    type: Literal["retraction"] = "retraction"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if self.corrects is None:
            yield Problem(("corrects",), "is required; give the id of the event to retract")


AnyEvent = (
    Enrolment
    | Outcome
    | AdverseEvent
    | Screening
    | Treatment
    | Dosing
    | LabResult
    | Sample
    | Withdrawal
    | Unevaluable
    | Retraction
)
Event = Annotated[AnyEvent, Field(discriminator="type")]

ERASED = "[erased]"  # what stands for free text that has been erased
BLANK = re.compile(r"\[erased( \d+)?]")  # the same, or with the number that is given to versions that said the same

EVENT: TypeAdapter[Event] = TypeAdapter(Event, config=ConfigDict(hide_input_in_errors=True))
EVENT_TYPES = [kind.__dataclass_fields__["type"].default for kind in get_args(AnyEvent)]


def parse_event(content: object, protocol: Protocol) -> Event:
    """Check one event against the protocol. Only what is malformed is refused: a surprising fact is still a fact."""
    if not isinstance(content, dict):
        raise InvalidInput("an event should be an object, with id, type, participant and occurred_at")
    if content.get("type") not in EVENT_TYPES:
        raise InvalidInput([Problem(("type",), not_among(content.get("type"), "a type of event", EVENT_TYPES))])
    if content["type"] in ("enrolment", "treatment") and protocol.factorial and "arms" in content:
        content = _with_cell(content, protocol)
    if content["type"] == "enrolment" and content.get("arm") is None and protocol.sole_arm:
        content = content | {"arm": protocol.sole_arm}
    try:
        event = EVENT.validate_python(_with_times(content, protocol))
    except ValidationError as error:
        raise InvalidInput(Problem(problem.path[1:], problem.message) for problem in problems_in(error)) from None
    refuse_if_any([*_check_correction(event), *event.check(protocol)])
    return event


def parse_events(content: object, protocol: Protocol) -> list[Event]:
    """Check a request's one event or list of events, naming every bad one."""
    if not isinstance(content, list):
        return [parse_event(content, protocol)]
    if len(content) > limits.EVENTS_PER_REQUEST:
        limit = f"{limits.EVENTS_PER_REQUEST:,}"
        raise InvalidInput(f"{len(content):,} events are over the limit of {limit} a request; send them in parts")
    events: list[Event] = []
    problems: list[Problem] = []
    for index, item in enumerate(content):
        try:
            events.append(parse_event(item, protocol))
        except InvalidInput as error:
            problems += [problem.under(index) for problem in error.problems[:20]]
    refuse_if_any(problems)
    return events


def in_order_of_time(events: Iterable[Event], protocol: Protocol) -> list[Event]:
    """Equal times keep their order. What is dated on the day of the enrolment, with no time, comes after it."""
    events, zone = list(events), protocol.zone
    enrolments = {it.participant: it for it in reversed(events) if isinstance(it, Enrolment)}

    def place(event: Event) -> tuple[datetime, bool]:
        enrolment = enrolments.get(event.participant)
        if enrolment and event.occurred_at < enrolment.occurred_at and not isinstance(event, Enrolment | Screening):
            return (event.occurred_at, False) if is_before(event, enrolment, zone) else (enrolment.occurred_at, True)
        return event.occurred_at, False

    return sorted(events, key=place)


def as_json(event: Event) -> dict[str, Any]:
    """The event as it is logged: times in UTC, and nothing that was left at its default."""
    return {"type": event.type, **EVENT.dump_python(event, mode="json", exclude_defaults=True)}


def flattened(event: Mapping[str, Any]) -> dict[str, Any]:
    """An event's parts, with each baseline value under `baseline.NAME`."""
    baseline = {f"baseline.{name}": value for name, value in event.get("baseline", {}).items()}
    return {key: value for key, value in event.items() if key != "baseline"} | baseline


def check_baseline(baseline: Mapping[str, Scalar | None], protocol: Protocol) -> Iterator[Problem]:
    for name, value in baseline.items():
        if name not in protocol.baseline:
            yield Problem(("baseline", name), not_among(name, "a baseline field", protocol.baseline))
        elif value is not None and (fault := protocol.fault_in_report(protocol.baseline[name], value)):
            yield Problem(("baseline", name), fault)


def _with_cell(content: dict[str, Any], protocol: Protocol) -> dict[str, Any]:
    """An arm for each randomisation is logged as the cell that they make."""
    assert protocol.factorial
    rest = {key: it for key, it in content.items() if key != "arms"}
    if (arms := content["arms"]) is None:
        return rest
    if not protocol.accepts_arms:
        raise InvalidInput([Problem(("arms",), _NO_ARM_WHILE_BLIND)])
    refuse_if_any(problem.under("arms") for problem in protocol.factorial.check_arms(arms))
    if rest.get("arm") not in (None, cell := protocol.factorial.cell_of(arms)):
        raise InvalidInput([Problem(("arm",), "is not the cell that `arms` make; give one or the other")])
    return rest | {"arm": cell}


def _with_times(content: dict[str, Any], protocol: Protocol) -> dict[str, Any]:
    """A plain date is kept as it was reported, beside the moment at which that day began."""
    for key in ("occurred_at", "aware_at", "received_at", "resolved_at", "ended_at"):
        if (day := whole_date(content.get(key))) and day.year in YEARS:
            marker = {"date_as_reported": content[key]} if key == "occurred_at" else {}
            content = content | marker | {key: start_of(day, protocol.zone)}
    return content


def _check_assignment(event: Enrolment | Treatment, protocol: Protocol) -> Iterator[Problem]:
    wanted, unwanted = ("arm", "dose") if protocol.arms else ("dose", "arm")
    if event.arm is not None and not protocol.accepts_arms:
        yield Problem(("arm",), _NO_ARM_WHILE_BLIND)
    elif event.code is not None and not protocol.is_double_blind:
        yield Problem(("code",), f"is only for a double-blind trial; give `{wanted}`")
    elif protocol.has_placebo and event.dose is None and (isinstance(event, Enrolment) or event.code or event.arm):
        yield Problem(("dose",), "is required; give the cohort's dose level, which is the same for those on placebo")
    elif protocol.has_placebo and isinstance(event, Treatment) and event.dose and not (event.code or event.arm):
        yield Problem(("code",), "is required with a dose; give the code of what was received")
    elif getattr(event, unwanted) is not None and not protocol.has_placebo:
        yield Problem((unwanted,), f"this trial has no {unwanted}s; give `{wanted}`")
    elif getattr(event, wanted) is None and isinstance(event, Enrolment) and not protocol.is_double_blind:
        yield Problem(("arms" if protocol.factorial else wanted,), "is required; add it")
    elif protocol.factorial and event.arm in protocol.factorial.owners:
        yield Problem(
            ("arm",), f"is only one margin; give `arms`, with one for {' and '.join(protocol.randomisations)}"
        )
    elif event.arm is not None and event.arm not in protocol.treatments:
        yield Problem(("arm",), not_among(event.arm, "an arm", protocol.treatments))
    elif event.dose is not None and not 1 <= event.dose <= len(protocol.doses):
        yield Problem(("dose",), f"{event.dose} is not a dose; give a level from 1 to {len(protocol.doses)}")


def _check_correction(event: Event) -> Iterator[Problem]:
    if event.corrects is not None and event.reason is None:
        yield Problem(("reason",), "is required when an event corrects another; say why it changed")
    if event.corrects == event.id:
        yield Problem(("corrects",), "names this very event; give the correction an id of its own")
