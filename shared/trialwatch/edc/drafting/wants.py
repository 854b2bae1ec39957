"""What a mapping needs, and the names by which trials usually know each part."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from trialwatch.edc.drafting.words import words_in
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Variable

Shape = Literal["id", "date", "number", "yes_no", "level", "text"]

_PEOPLE = ("participant", "subject", "patient", "record", "study", "pt", "subj", "pat")
_OVERALL_SURVIVAL = {("os",), ("death",), ("survival",), ("overall", "survival"), ("mortality",)}
TIME_WORDS = ("days", "weeks", "months", "years", "time")
_GRADES = {"mild": 1, "moderate": 2, "severe": 3, "life threatening": 4, "death": 5}


@dataclass(frozen=True, eq=False, slots=True)
class Want:
    key: str
    shape: Shape
    phrases: tuple[str, ...] = ()  # what else it may be called, the likeliest first
    levels: Mapping[str, Scalar] = field(default_factory=dict)  # each value, by its name
    is_dose: bool = False
    is_time_to_event: bool = False


def _phrases(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


PARTICIPANT = Want(
    "participant",
    "id",
    (
        "usubjid",
        *(f"{who} {what}" for who in _PEOPLE for what in ("id", "number", "no")),
        *_phrases("subjid, subject, patient, pid, id, randomisation number"),
    ),
)
SITE = Want("site", "id", _phrases("site id, site number, centre, centre id, hospnum, hospital number, institution"))
ENROLLED_AT = Want(
    "enrolled_at",
    "date",
    _phrases("randomisation date, enrolment date, rdate, randdt, randomisation, enrolment, consent date, startdt"),
)
WITHDRAWN_AT = Want("withdrawn_at", "date", _phrases("withdrawal date, withdrawal, dropout date, discontinuation date"))
LAST_CONTACT = Want(
    "last_contact_at",
    "date",
    _phrases("last contact, last seen, last follow up, last fu, last alive, censor date, lstalvdt"),
)
VISIT = Want("visit", "id", _phrases("visit name, visit number, timepoint, time point, cycle"))

TERM = Want("term", "text", _phrases("ae term, event term, preferred term, adverse event, ae, event, description"))
ONSET = Want("occurred_at", "date", _phrases("onset date, onset, start date, aestdtc, aestdat, start, ae date"))
SERIOUS = Want("serious", "yes_no", _phrases("aeser, ae serious, sae, seriousness"))
ADVERSE_EVENT = (
    TERM,
    ONSET,
    SERIOUS,
    Want(
        "grade",
        "level",
        _phrases("aetoxgr, ctcae, severity, aesev, intensity"),
        {str(grade): grade for grade in _GRADES.values()} | _GRADES,
    ),
    Want("organ_class", "text", _phrases("system organ class, aebodsys, aesoc, soc, body system")),
    Want("relation", "text", _phrases("aerel, relationship, related, causality, attribution")),
    Want("expected", "yes_no", ("expectedness",)),
    Want("aware_at", "date", _phrases("aware date, awareness date, aware, notified date")),
    Want("received_at", "date", _phrases("received at, received date, receipt date, sponsor received")),
    Want("resolved_at", "date", _phrases("resolved date, resolution date, end date, stop date, aeendtc, aeendat")),
    Want("action", "text", _phrases("aeacn, action taken")),
    Want("outcome", "text", ("aeout",)),
)

TAKEN_AT = Want(
    "occurred_at",
    "date",
    _phrases("collection date, sample date, lab date, test date, collected, lbdat, vsdat, visit date, date"),
)
ANALYTE = Want("analyte", "text", _phrases("test code, lbtestcd, vstestcd, test name, test, parameter, vital sign"))
VALUE = Want("value", "id", _phrases("result, lborres, vsorres, result value, lab result, lab value"))
UNIT = Want("unit", "text", _phrases("units, lborresu, vsorresu, exdosu, dose unit, result unit, lab unit"))
RESULT = (
    TAKEN_AT,
    ANALYTE,
    VALUE,
    UNIT,
    Want("lower_limit", "number", _phrases("lln, lbornrlo, lower, low")),
    Want("upper_limit", "number", _phrases("uln, lbornrhi, upper, high")),
    Want("normal_range", "text", _phrases("reference range, ref range, range")),
    Want("specimen", "text", _phrases("lbspec, sample type")),
)
DOSED_AT = Want("occurred_at", "date", _phrases("dose date, dosing date, administration date, infusion date, exstdat"))
AMOUNT = Want("amount", "number", _phrases("dose amount, dose given, exdose, dose mg"))
DOSING = (DOSED_AT, AMOUNT, UNIT, Want("ended_at", "date", _phrases("dose end date, dose stop date, exendat")))


def assignment_of(protocol: Protocol) -> Want:
    if protocol.is_double_blind:
        return Want("code", "id", _phrases("kit number, kit id, randomisation number, randomisation code, pack number"))
    if protocol.arms:
        phrases = "treatment arm, treatment group, allocation, allocated, randomisation, treatment, group, assigned"
        phrases += ", trtp, trt01p"  # ADaM's
        return Want("arm", "level", _phrases(phrases), {arm: arm for arm in protocol.arms})
    levels = {dose: level for level, dose in enumerate(protocol.doses, 1)}
    return Want("dose", "level", _phrases("dose level, assigned dose, dose cohort, arm"), levels, is_dose=True)


def want_of(name: str, variable: Variable) -> Want:
    shape: Shape = "level" if variable.levels else "yes_no" if variable.yes_or_no else "number"
    return Want(name, shape, (variable.label,) if variable.label else (), {str(it): it for it in variable.levels or ()})


def status_of(name: str, endpoint: Variable, *, alone: bool) -> Want:
    """With `alone` the trial has no other time to event, so a column need not say which one it is about."""
    phrases = [*filter(None, [endpoint.label]), *(f"{name} {it}" for it in ("event", "status", "cnsr"))]
    phrases += _phrases("death, vital status, alive") if words_in(name) in _OVERALL_SURVIVAL else ()
    phrases += _phrases("status, event, cnsr, censored, censor, cens, event free") if alone else ()
    return Want(name, "yes_no", tuple(phrases), is_time_to_event=True)


def time_to(endpoint: Want, status: str, *, alone: bool) -> Want:
    phrases = [f"{name} {word}" for name in (endpoint.key, status) for word in TIME_WORDS]
    phrases += [endpoint.key, *(_phrases("time, futime, survival time, follow up, days, months") if alone else ())]
    return Want(f"{endpoint.key}_time", "number", tuple(phrases))
