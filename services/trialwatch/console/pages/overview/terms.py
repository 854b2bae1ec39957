"""The words for a decision's values and thresholds. The trail has every one; these are those that people weigh."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.reports.wording import heading, shown
from trialwatch.rules.wording import beside, percent

Fact = tuple[str, str]
Terms = dict[str, tuple[str, Callable[[Any], str | None]]]  # by key, with a dot for each level: the label and the form

_TESTS = {
    "pooled_z": "Two proportions, pooled z",
    "fisher": "Fisher's exact test",
    "cmh": "Cochran-Mantel-Haenszel",
    "mann_whitney": "Mann-Whitney",
    "van_elteren": "Van Elteren",
    "means": "Difference in means",
    "log_rank": "Log-rank",
}


def effect(found: Mapping[str, Any] | None) -> str | None:
    if not found or found["estimate"] is None:
        return None
    interval = " to ".join(map(_figures, found["interval"] or ()))
    return f"{heading(found['measure'])} {_figures(found['estimate'])}{interval and f' (95% interval {interval})'}"


def _figures(value: float | None) -> str:
    return shown(value) if value is None or abs(value) >= 1000 else f"{value:.3g}"


def _three(value: float) -> str:
    return f"{value:.3f}"


def _chance(value: float) -> str:
    return "above 99%" if value > 0.99 else "below 1%" if value < 0.01 else f"{value:.0%}"


def _points(gap: float) -> str:
    return f"{100 * gap:.4g} percentage points"


def _by_arm(counts: Mapping[str, int]) -> str:
    return f"{counts['treated']:,} treated, {counts['control']:,} control"


def _family(family: str) -> str:
    name = family.removeprefix("spending_")
    said = name.title().replace("_", "-").replace("Obrien", "O'Brien").replace("Decani", "DeCani")
    return said if name == family else f"{said} spending"


def _prior(prior: Any) -> str | None:
    return f"Beta({prior[0]:g}, {prior[1]:g})" if isinstance(prior, list) else None


_RESULTS: Terms = {
    "corrected_verdict": ("What these data would have given", heading),
    "p_limit": ("Probability that the rate is above the limit", str),
    "p_excess": ("Probability that it exceeds the control's by the margin", str),
    "p_better": ("Probability that treatment is better", str),
    "gap": ("Gap", _points),
    "population": ("Population tested", str),
    "decided_on": ("Analysis that decides", str),
    "test": ("Test", lambda test: _TESTS.get(test) or heading(test)),
    "z": ("z", str),
    "z_futility": ("z for futility", str),
    "effect": ("Effect", effect),
    "adjusted.effect": ("Effect, allowing for the looks", effect),
    "adjusted.p": ("p, allowing for the looks", _figures),
    "information": ("Share of the planned information", percent),
    "cut_off": ("Cut-off", str),
    "follow_up.completeness": ("Follow-up reported, on the arm with less", lambda share: percent(round(share, 3))),
    "conditional_power.trend": ("Chance of benefit if the trend holds", _chance),
    "conditional_power.design": ("Chance of benefit at the planned effect", _chance),
    "imputed": ("Outcomes imputed", _by_arm),
    "next_dose": ("Dose advised", str),
    "top_up": ("Still needed at that dose", str),
    "open_doses": ("Doses open for expansion", shown),
    "eliminated": ("Eliminated", lambda dose: f"Dose {dose} and above"),
    "mtd": ("Maximum tolerated dose", str),
    "obd": ("Optimal biological dose", str),
}
_THRESHOLDS: Terms = {
    "limit": ("Limit on the rate", percent),
    "margin": ("Margin over control", _points),
    "cutoff": ("Fires at a probability above", shown),
    "prior": ("Prior", _prior),
    "efficacy": ("Benefit at a probability above", shown),
    "bound": ("Bound for benefit", _three),
    "futility_bound": ("Bound for futility", _three),
    "futility": ("Futility below", lambda bound: None if isinstance(bound, dict) else shown(bound)),
    "family": ("Boundary", _family),
    "sided": ("Sides", lambda sides: "Two: the same bound, below zero, is for harm" if sides == 2 else "One"),
    "alpha": ("Alpha", shown),
    "alpha_spent": ("Alpha spent so far", shown),
    "min_follow_up": ("Least follow-up for a verdict", percent),
    "planned_size": ("Planned size", "{:,}".format),
    "gap": ("Fires at a gap above", _points),
    "min_per_arm": ("Fewest needed in each arm", str),
    "target": ("Target rate of toxicity", percent),
    "escalate": ("May escalate at a toxicity up to", percent),
    "deescalate": ("De-escalates at a toxicity from", percent),
    "toxicity_limit": ("Limit on toxicity", percent),
    "toxicity_cutoff": ("Too toxic at a probability above", shown),
    "efficacy_limit": ("Least efficacy wanted", percent),
    "efficacy_cutoff": ("Futile at a probability above", shown),
}


def results(decision: Decision) -> list[Fact]:
    """A figure that rounds to its threshold gets the digits that tell them apart."""
    edges = {"p_limit": "cutoff", "p_excess": "cutoff", "p_better": "efficacy", "z": "bound", "z_futility": "futility"}
    against = {"bound": decision.values.get("bound")} | decision.thresholds
    figures = {
        key: beside(value, against.get(edge) or inf)
        for key, edge in edges.items()
        if (value := decision.values.get(key)) is not None
    }
    return _facts(_RESULTS, decision.values | figures)


def thresholds(decision: Decision) -> list[Fact]:
    bounds = {key: decision.values.get(key) for key in ("bound", "futility_bound", "alpha_spent")}
    return _facts(_THRESHOLDS, bounds | decision.thresholds)


def _facts(terms: Terms, content: Mapping[str, Any]) -> list[Fact]:
    facts = []
    for path, (label, form) in terms.items():
        value: Any = content
        for key in path.split("."):
            value = value and value.get(key)
        if value is not None and value != {} and (text := form(value)):
            facts.append((label, text))
    return facts
