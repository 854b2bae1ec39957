"""How `group_sequential` is spoken of on pages, in reports and on the command line."""

from collections.abc import Mapping, Sequence
from typing import Any

from trialwatch.protocol.text import capital
from trialwatch.rules import Term, Verdict
from trialwatch.rules.wording import beside, difference_in_rates, estimate, percent, three_decimals

NONINFERIOR, PROMISING = "noninferior", "promising"
_MARGIN = "noninferiority"

VERDICTS = {
    "continue": Verdict("Continue"),
    "benefit": Verdict("Benefit", "good", stops=True, labels_under=((_MARGIN, "Non-inferior and superior"),)),
    NONINFERIOR: Verdict("Non-inferior", "good", stops=True, needs=_MARGIN, implied_by=("benefit",)),
    PROMISING: Verdict("Larger size proposed", "warn", needs="resize"),
    "futility": Verdict("Futility", "warn", stops=True),
    "no_difference": Verdict("No difference", labels_under=((_MARGIN, "Non-inferiority not shown"),)),
    "harm": Verdict("Harm", "bad", stops=True),
    "not_evaluable": Verdict("Not evaluable", "warn"),
}

TESTS = {
    "pooled_z": "Two proportions, pooled z",
    "fisher": "Fisher's exact test",
    "cmh": "Cochran-Mantel-Haenszel",
    "mann_whitney": "Mann-Whitney",
    "van_elteren": "Van Elteren",
    "proportional_odds": "Proportional odds",
    "means": "Difference in means",
    "clustered": "Cluster-robust t",
    "log_rank": "Log-rank",
    "ancova": "Analysis of covariance",
    "farrington_manning": "Farrington-Manning",
    "miettinen_nurminen": "Miettinen-Nurminen, stratified",
    "cox": "Wald test of Cox's hazard ratio",
}


GLOSSARY = {f"({name})": f"({said})" for name, said in TESTS.items()}


def effect(found: Mapping[str, Any] | None) -> str | None:
    said = effect_in_sentence(found)
    return said and capital(said)


def effect_in_sentence(found: Mapping[str, Any] | None, unit: str | None = None) -> str | None:
    if not found or found["estimate"] is None:
        return None
    measure = found["measure"].replace("_", " ")
    if measure == "risk difference":
        return difference_in_rates(measure, found["estimate"], found["interval"])
    if measure in ("generalised odds ratio", "common odds ratio"):
        measure += " of a better outcome"
    return estimate(measure, found["estimate"], found["interval"], unit if measure == "mean difference" else None)


def per_protocol_in_words(found: Mapping[str, Any], bound: float | None) -> str:
    """Treatment that is not taken makes arms look alike, so non-inferiority needs both sets to show it."""
    z, unknown = found["z"], found["treatment_unknown"]
    lacking = f"the treatment received is not recorded for {unknown:,}"
    if z is None:
        return f"Caution: there is no per-protocol result{f', and {lacking}' if unknown else ''}."
    said = f"z = {beside(z, z if bound is None else bound)} in {found['n']:,} participants"
    if found["agrees"] is False and bound is not None:
        shows = "shows non-inferiority" if z >= bound else "does not show non-inferiority"
        said = f"Caution: the per-protocol result disagrees. It {shows}, with {said}."
    else:
        said = f"Per protocol, {said}{', on the same side of the boundary' if found['agrees'] else ''}."
    return f"{said} Caution: {lacking}, whom it leaves out." if unknown else said


def p_value(p: float) -> str:
    return "< 0.0001" if p < 0.0001 else f"{p:.3g}"


def _power(value: float) -> str:
    return "above 99%" if value > 0.99 else "below 1%" if value < 0.01 else f"{value:.0%}"


def _stages(stages: Sequence[Mapping[str, Any]]) -> str:
    zs = ("not testable" if it["z"] is None else f"z = {it['z']:.3f}" for it in stages)
    return "; ".join(f"{z} in {it['size']:,}, weight {it['weight']:.3f}" for z, it in zip(zs, stages, strict=True))


def family_name(family: str) -> str:
    name = family.removeprefix("spending_")
    said = name.title().replace("_", "-").replace("Obrien", "O'Brien").replace("Decani", "DeCani")
    return said if name == family else f"{said} spending"


TERMS = {
    "decided_on": Term("Analysis that decides"),
    "test": Term("Test", lambda test: TESTS.get(test, test)),
    "z": Term("z", against="bound", labels_under=((_MARGIN, "z against the margin"),)),
    "bound": Term(
        "Stopping boundary for benefit", three_decimals, labels_under=((_MARGIN, "Boundary for non-inferiority"),)
    ),
    "whole_bound": Term("That boundary, if it held the whole alpha", three_decimals),
    "futility_bound": Term("Stopping boundary for futility", three_decimals),
    "effect": Term("Effect", effect),
    "worst_effect": Term("Worst effect that this boundary does not rule out", effect),
    "superiority.z": Term("z for superiority", three_decimals),
    "superiority.bound": Term("Boundary for superiority", three_decimals),
    "per_protocol.z": Term("z per protocol", three_decimals),
    "per_protocol.agrees": Term("The per-protocol result", lambda it: "Agrees" if it else "Disagrees"),
    "adjusted.effect": Term("Effect, allowing for the interim analyses", effect),
    "adjusted.p": Term("P-value, allowing for the interim analyses", p_value),
    "clusters": Term("Sites with outcomes", lambda it: f"{it['treated']:,} treated, {it['control']:,} control"),
    "sites_without_outcomes": Term(
        "Sites with participants but no outcomes", lambda it: ", ".join([*it["treated"], *it["control"]])
    ),
    "planned_bound": Term("Boundary as planned, before allowing for the sites' sizes", three_decimals),
    "icc": Term("Intracluster correlation", three_decimals),
    "adjusted.withheld": Term("Allowance for the interim analyses"),
    "adjusted.caveat": Term("Caution"),
    "adjusted.method": Term("Method of that interval", lambda _: "Repeated interval, from the weighted test"),
    "weighted.stages": Term("Stages, with the weights first planned", _stages),
    "weighted.pooled_z": Term("z with the stages pooled, which decides nothing", three_decimals),
    "size": Term("Size of this analysis", "{:,}".format),
    "ahead": Term("Boundaries to come", tabulated=True),  # in the plot
    "new_size": Term("Size of the final analysis, re-estimated", "{:,}".format),
    "pooled_sd": Term("Standard deviation over both arms", "{:.3g}".format),
    "pooled_rate": Term("Rate over both arms", percent),
    "information": Term("Information fraction", percent),
    "alpha_spent": Term("Cumulative alpha spent", lambda it: p_value(it) if it else "0"),
    "cut_off": Term("Data cut-off"),
    "follow_up.completeness": Term("Completeness of follow-up, on the arm with less", lambda it: percent(round(it, 3))),
    "conditional_power.trend": Term("Conditional power under the current trend", _power),
    "conditional_power.design": Term("Conditional power under the design effect", _power),
    "conditional_power.null": Term(
        "Conditional power under the null hypothesis",
        _power,
        labels_under=((_MARGIN, "Conditional power at the margin"),),
    ),
    "conditional_power.equal_arms": Term("Conditional power if the arms are equally good", _power),
    "conditional_power.predictive": Term("Predictive power", _power),
    "imputed": Term("Outcomes imputed", lambda it: f"{it['treated']:,} treated, {it['control']:,} control"),
    "covariate_unknown": Term("Left out for a missing covariate", lambda it: f"{sum(it.values()):,}"),
    "noninferiority.difference": Term("Non-inferiority margin, as a difference", "{:g}".format),
    "noninferiority.ratio": Term("Non-inferiority margin, as a ratio", "{:g}".format),
    "noninferiority.hazard_ratio": Term("Non-inferiority margin, as a hazard ratio", "{:g}".format),
    "analyses": Term("Further analyses", tabulated=True),
    "family": Term("Boundary", family_name),
    "sided": Term("Sides", lambda sides: "Two: the same boundary, below zero, is for harm" if sides == 2 else "One"),
    "thresholds.z": Term("Boundaries printed in the protocol"),
    "alpha": Term("Alpha"),
    "min_follow_up": Term("Completeness of follow-up needed", percent),
    "planned_size": Term("Planned size", "{:,}".format),
}
