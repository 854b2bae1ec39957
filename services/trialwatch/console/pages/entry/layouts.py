"""Which controls each type of event has. The protocol's names keep their case: "mrs" is a scale, "Mrs" is not."""

from typing import Any, Literal, get_args

from trialwatch.console.pages.entry.controls import YES_OR_NO, Control
from trialwatch.console.pages.entry.results import dosing_controls, result_controls
from trialwatch.protocol.adverse_events.causality import CAUSES
from trialwatch.protocol.adverse_events.seriousness import CRITERIA
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.events import Challenge
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import capital
from trialwatch.protocol.variables import Variable
from trialwatch.reports.wording import heading, shown, words
from trialwatch.rules.doses import escalations_of

EventType = Literal[
    "screening",
    "enrolment",
    "treatment",
    "outcome",
    "adverse_event",
    "laboratory",
    "dosing",
    "withdrawal",
    "unevaluable",
]

TITLES = {
    "screening": "Screening",
    "enrolment": "Enrolment",
    "treatment": "Treatment received",
    "outcome": "Outcome",
    "adverse_event": "Adverse event",
    "laboratory": "Laboratory result or vital sign",
    "dosing": "Dose given",
    "sample": "Sample",
    "withdrawal": "Withdrawal",
    "unevaluable": "Not evaluable",
    "retraction": "Retraction",
}
PARTICIPANT = Control("participant", "Participant id", "line", required=True)
AGAIN = Control("again", "The id once more", "line", required=True, hint="To catch a slip of the finger.")

_GRADES = ["mild", "moderate", "severe", "life-threatening", "death"]
_RESULTS = ["eligible", "consented", "ineligible", "declined", "not_randomised"]
_OUTCOMES = ["recovered", "recovering", "recovered with sequelae", "not recovered", "fatal", "unknown"]


def controls_for(kind: str, protocol: Protocol, endpoint: str | None = None) -> list[Control]:
    match kind:
        case "screening":
            results = [(result, heading(result)) for result in _RESULTS]
            return [
                _when("Screened at"),
                Control("result", "Result", "choice", required=True, choices=results),
                Control("reason", "Reason", "prose", hint="Needed unless they are eligible or have consented."),
            ]
        case "enrolment":
            return [_when("Enrolled at"), *_treatment(protocol, received=False), *baseline_controls(protocol)]
        case "treatment":
            return [_when("Treated at"), *_treatment(protocol, received=True)]
        case "outcome" if endpoint:
            return _outcome(protocol, endpoint)
        case "adverse_event":
            return _adverse_event(protocol)
        case "laboratory":
            return result_controls(protocol)
        case "dosing":
            return dosing_controls()
        case "sample":
            return _sample()
        case "withdrawal":
            return [_when("Withdrew at"), Control("reason", "Reason", "prose")]
        case "unevaluable":
            hint = "Such as missed doses. They stay on study and are replaced in their cohort. A toxicity still counts."
            return [_when("Found not evaluable at"), Control("reason", "Reason", "prose", hint=hint)]
    return []


def baseline_controls(protocol: Protocol, *, to_allocate: bool = False) -> list[Control]:
    needed = set(protocol.allocation.factors) - {SITE} if to_allocate and protocol.allocation else set()
    if to_allocate and protocol.eligibility:
        needed |= set.intersection(*map(set, protocol.populations[protocol.eligibility]))
    for it in protocol.randomisations.values() if to_allocate else ():
        needed |= set.intersection(*map(set, protocol.populations[it.population])) if it.population else set()
    if to_allocate and (escalations := escalations_of(protocol)):
        needed |= set.intersection(*(set(each) for it in escalations for each in protocol.populations[it]))
    return [
        _variable(protocol, f"baseline.{name}", protocol.names.field(name), it, name in needed)
        for name, it in protocol.baseline.items()
    ]


def by_randomisation(controls: list[Control], protocol: Protocol) -> list[Control]:
    """For a new enrolment in a factorial trial, one choice for each randomisation takes the place of the cell."""
    each = [
        Control(
            f"arms.{name}",
            heading(name),
            "choice",
            required=not it.is_partial,
            hint="Leave it blank if they are not in this randomisation." if it.is_partial else None,
            choices=[(arm, arm) for arm in it.arms],
        )
        for name, it in sorted(protocol.randomisations.items())
    ]
    return [it for control in controls for it in (each if each and control.name == "arm" else [control])]


def endpoint_name(protocol: Protocol, name: str) -> str:
    return capital(protocol.endpoints[name].label or "") or words(name)


def dose_name(protocol: Protocol, dose: int) -> str:
    return f"Dose {dose}: {protocol.doses[dose - 1]}"


def _when(label: str, hint: str | None = None) -> Control:
    return Control("occurred_at", label, "time", required=True, hint=hint)


def _variable(protocol: Protocol, name: str, label: str, variable: Variable, required: bool) -> Control:
    if questionnaire := protocol.questionnaire_of(variable):
        items = ", ".join(item.replace("_", " ") for item in questionnaire.items)
        hint = f"One digit for each of {items}, such as {questionnaire.example}. Write ? for one left unanswered."
        return Control(name, label, "line", required, hint=hint)
    label = f"{label} ({variable.unit})" if variable.unit else label
    if variable.type == "number":
        return Control(name, label, "number", required)
    levels = [(level, shown(level) if isinstance(level, bool) else str(level)) for level in variable.levels or ()]
    if variable.level_labels:
        meanings = zip(levels, variable.level_labels, strict=True)
        levels = [(level, f"{said} ({meaning})") for (level, said), meaning in meanings]
    return Control(name, label, "choice", required, choices=levels or YES_OR_NO)


def _treatment(protocol: Protocol, *, received: bool) -> list[Control]:
    if protocol.sole_arm and not received:
        return []
    if protocol.is_double_blind:
        hint = "The kit or randomisation number." + " Leave it empty if they received nothing." * received
        code = Control("code", "Code received" if received else "Code", "line", hint=hint)
        doses = [(dose, dose_name(protocol, dose)) for dose in range(1, len(protocol.doses) + 1)]
        return (
            [code, Control("dose", "Cohort's dose", "choice", required=not received, choices=doses)]
            if doses
            else [code]
        )
    name = "arm" if protocol.arms else "dose"
    choices: list[tuple[Any, str]] = [(arm, arm) for arm in protocol.arms]
    choices += [(dose, dose_name(protocol, dose)) for dose in protocol.order.levels]
    if received:
        return [Control(name, "Received", "choice", required=True, choices=[*choices, (None, "No treatment")])]
    return [Control(name, heading(name), "choice", required=True, choices=choices)]


def _outcome(protocol: Protocol, name: str) -> list[Control]:
    endpoint, label = protocol.measured[name], capital(endpoint_name(protocol, name))
    if endpoint.type == "time_to_event":
        choices = [(True, "Yes, it happened then"), (False, "No, not by then")]
        controls = [
            Control("value", label, "choice", required=True, choices=choices),
            _when("When", "When it happened or, if it has not, the last contact."),
        ]
    else:
        controls = [_variable(protocol, "value", label, endpoint, required=True), _when("Assessed at")]
    if endpoint.window or endpoint.type == "time_to_event":
        hint = "An early assessment is provisional, unless no later one will be made."
        controls.append(Control("final", "Final even if early", "choice", hint=hint, choices=YES_OR_NO))
    return controls


def _adverse_event(protocol: Protocol) -> list[Control]:
    grades = [(grade, f"{grade}: {text}") for grade, text in enumerate(_GRADES, 1)]
    relations: list[tuple[Any, str]] = [(name, text) for name, text in CAUSES.items() if name != "related"]
    challenge = [(answer, heading(answer)) for answer in get_args(Challenge)]
    nobody = "Name nobody, and give no arm."
    serious = "Death, a threat to life, time in hospital, lasting incapacity, a birth defect, or medically important."
    criteria = [(name, text.capitalize()) for name, text in CRITERIA.items()]
    all_that_apply = "Tick all that apply: the rest are then taken as denied. Tick none if you do not know yet."
    return [
        Control("term", "What happened", "prose", required=True),
        Control("organ_class", "Organ class", "line", hint="As your trial codes it."),
        Control("serious", "Serious", "choice", required=True, hint=serious, choices=YES_OR_NO),
        Control("criteria", "Seriousness criteria", "ticks", hint=all_that_apply, choices=criteria),
        Control("grade", "Grade", "choice", choices=grades),
        _when("Onset"),
        Control("aware_at", "The site knew at", "time"),
        Control("received_at", "The sponsor knew at", "time", hint="Only if it was told before this report."),
        Control("resolved_at", "Resolved at", "time"),
        Control("relation", "Relation to treatment", "choice", choices=relations),
        Control("expected", "Expected", "choice", choices=YES_OR_NO),
        Control("device", "Involves a device", "choice", choices=YES_OR_NO),
        Control("outcome", "Outcome", "choice", choices=[(it, it.capitalize()) for it in _OUTCOMES]),
        Control("action", "Action taken", "prose"),
        Control("dechallenge", "Abated when treatment stopped", "choice", choices=challenge),
        Control("rechallenge", "Came back when it was given again", "choice", choices=challenge),
        Control("narrative", "Narrative", "prose", hint=f"For a serious event: its course, tests and care. {nobody}"),
        Control("concomitant", "Other medicines", "prose", hint="With their dates. Not those given for the event."),
        Control("history", "Relevant history", "prose"),
    ]


def _sample() -> list[Control]:
    """For reading only: samples come from a laboratory, and nobody who types events in may see one."""
    return [
        Control("analyte", "Measured", "line", required=True),
        Control("specimen", "Specimen", "line"),
        _when("Taken at"),
        Control("nominal_hours", "Planned time (hours)", "number"),
        Control("value", "Result", "number"),
        Control("unit", "Unit", "line"),
        Control("below_limit", "Below the limit of quantification", "choice", choices=YES_OR_NO),
        Control("lower_limit", "Limit of quantification", "number"),
    ]
