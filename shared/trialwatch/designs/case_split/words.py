"""How `case_split` is spoken of on pages, in reports and on the command line."""

from collections.abc import Mapping, Sequence
from typing import Any

from trialwatch.designs.bayes_binary import words as rates
from trialwatch.rules import Term
from trialwatch.rules.wording import percent

VERDICTS = rates.VERDICTS

_EXPOSURES = {"person_time": "person-time", "allocation": "the allocation ratio"}


def tenths(efficacy: float) -> str:
    return f"{efficacy:,.1%}"


def span(interval: Sequence[float]) -> str:
    return " to ".join(map(tenths, interval))


TERMS = {
    "vaccine_efficacy": Term("Vaccine efficacy", tenths),
    "interval": Term("Its 95% credible interval", span),
    "p_better": Term("Posterior probability that efficacy is above the minimum", against="efficacy"),
    "p_success": rates.TERMS["p_success"],
    "cases": Term("Cases"),
    "vaccine_cases": Term("Cases on vaccine"),
    "bound": Term("Most cases on vaccine that show benefit"),
    "futility_bound": Term("Fewest cases on vaccine that show futility"),
    "exposure": Term("Follow-up is compared by", _EXPOSURES.get),
    "ratio": Term("Follow-up on vaccine over that on control"),
    "false_benefit": Term("Type I error, with the looks as they have fallen", lambda it: f"{it:.4f}"),
    "planned_false_benefit": Term("Type I error, with the looks as planned", lambda it: f"{it:.4f}"),
    "rests_on_missed_doses": Term("The verdict rests on leaving out cases with no dose"),
    "cut_off": Term("Data cut-off"),
    "follow_up.completeness": Term("Completeness of follow-up, on the arm with less", lambda it: percent(round(it, 3))),
    "follow_up.awaited": Term("Participants yet to be heard of"),
    **{f"follow_up.{key}": Term(key, tabulated=True) for key in ("treated", "control", "enough")},
    "min_efficacy": Term("Efficacy to be exceeded", percent),
    "min_follow_up": Term("Completeness of follow-up needed", percent),
    **{key: rates.TERMS[key] for key in ("efficacy", "predictive_futility", "final_efficacy", "prior")},
    "final_size": Term("Cases that the prediction assumes for the final analysis"),
}


def claim(min_efficacy: float) -> str:
    """What `p_better` is the probability of, in words that follow "the rate is"."""
    if min_efficacy < 0:
        return f"raised by less than {percent(-min_efficacy)}"
    return f"cut by more than {percent(min_efficacy)}" if min_efficacy else "cut"


def is_error_raised(values: Mapping[str, Any]) -> bool:
    """To the precision that is shown."""
    return bool(round(values.get("false_benefit", 0), 4) > round(values.get("planned_false_benefit", 0), 4))


def with_error_rate(said: str, values: Mapping[str, Any]) -> str:
    """A raised type I error comes first, so that no shortening can lose it."""
    if "planned_false_benefit" not in values:
        return said
    rates = f"{values['false_benefit']:.4f}, against a planned {values['planned_false_benefit']:.4f}"
    if is_error_raised(values):
        why = "the looks have not fallen as planned and the cut-offs are not adjusted"
        return f"Warning: the type I error has risen to {rates}, because {why}. {said}"
    return f"{said} The looks have not fallen as planned, and their type I error is {rates}."


def findings(values: Mapping[str, Any], thresholds: Mapping[str, Any]) -> str:
    estimate = values["vaccine_efficacy"]
    efficacy = "has no estimate until there is a case on control" if estimate is None else f"is {tenths(estimate)}"
    return (
        f"Efficacy {efficacy} (95% credible interval {span(values['interval'])}), comparing follow-up by "
        f"{_EXPOSURES[values['exposure']]} ({values['ratio']:.4g} to 1). "
        + rates.findings(claim(thresholds["min_efficacy"]), values, thresholds)
    )
