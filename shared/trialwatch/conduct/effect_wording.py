"""A decision's logged effects, in words for those who may see the decision."""

from collections.abc import Mapping, Sequence
from typing import Any

LoggedEffect = dict[str, Any]  # its name under `effect`, and its fields


def in_words(effect: Mapping[str, Any]) -> str:
    match effect:
        case {"effect": "hold", "population": str(population)}:
            return f"Enrolment is paused for {population}."
        case {"effect": "hold"}:
            return "Enrolment is put on hold."
        case {"effect": "hold_dose", "dose": dose} | {"effect": "hold_cohort", "dose": int(dose)}:
            return f"Enrolment is paused at dose {dose} and above."
        case {"effect": "hold_cohort", "cohort": cohort}:
            return f"Enrolment is paused for cohort {cohort}."
        case {"effect": "hold_dosing"}:
            return f"Dosing is put on hold for {whom_in_words(effect)}."
        case {"effect": "close_enrolment"}:
            return "Enrolment is closed, because the trial has the participants that it needs."
        case {"reopened_by": role}:
            return f"{_subject(effect)} is closed again, although the {_named(role)} had reopened it."
        case {"effect": "reopen"}:
            return (
                f"{_subject(effect)} is no longer closed by this rule. One correction closed it, another has taken "
                "that back, and nobody was allocated or enrolled in between."
            )
        case {"effect": "close_arm", "arm": arm}:
            return f"Arm {arm} is closed."
        case {"effect": "arm_verdict", "arm": arm, "verdict": verdict}:
            return f"Arm {arm} has met the stopping rule for {verdict.replace('noninferior', 'non-inferiority')}."
        case {"effect": "close_population", "population": population}:
            return f"Enrolment is closed to {population}."
        case {"effect": "stays_closed", "decided_by": role}:
            what, decider = _subject(effect), _named(role)
            return f"{what} stays closed until the {decider} reopens it, although this decision does not call for that."
        case {"effect": "set_weights", "weights": weights}:
            shares = (f"{arm} {weight / sum(weights.values()):.1%}" for arm, weight in weights.items())
            return f"The allocation weights are {', '.join(shares)}."
        case {"effect": "clear_weights"}:
            return "Allocation returns to the protocol's ratio."
        case {"effect": "recommend_dose", "dose": dose}:
            return f"Dose {dose} is recommended."
        case {"effect": "eliminate_doses", "doses": doses, "because": "protocol"}:
            return f"{_doses_are(doses)} above the highest that the rule may give."
        case {"effect": "eliminate_doses", "doses": doses, "because": because}:
            return f"{_doses_are(doses)} eliminated for {because}."
        case {"effect": "open_doses", "weights": weights}:
            return f"{_doses_are(sorted(weights, key=int))} open for expansion."
        case {"effect": "select_doses", "mtd": mtd, "obd": obd}:
            optimal = f" Dose {obd} is the optimal biological dose." if obd else ""
            return f"{_doses_are([mtd] if mtd else [])} the maximum tolerated dose.{optimal}"
    return f"It has the effect {effect.get('effect')}, which this release does not know."


def whom_in_words(hold: Mapping[str, Any]) -> str:
    """`hold` has the fields of a `HoldDosing`."""
    forms = {
        "participant": "{}",
        "arm": "everyone on {}",
        "cohort": "everyone in cohort {}",
        "dose": "everyone at dose {} and above",
    }
    whom = next((form.format(hold[key]) for key, form in forms.items() if hold.get(key)), None)
    return f"{whom or 'everyone'} in {hold['population']}" if hold.get("population") else whom or "every participant"


def _subject(closure: Mapping[str, Any]) -> str:
    return f"Arm {closure['arm']}" if "arm" in closure else f"Enrolment of {closure['population']}"


def _named(role: str) -> str:
    return "DSMB" if role == "dsmb" else role.replace("_", " ")


def _doses_are(doses: Sequence[object]) -> str:
    if len(doses) > 1:
        return f"Doses {', '.join(map(str, doses))} are"
    return f"Dose {doses[0]} is" if doses else "No dose is"
