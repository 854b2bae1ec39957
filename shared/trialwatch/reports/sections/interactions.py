"""Whether a treatment's effect in a factorial trial depends on what else was allocated."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from math import exp
from typing import Any

from trialwatch.protocol.model import AnalysisSettings, Protocol, RuleSettings, arms_named_by
from trialwatch.reports.cases import Case
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.margins import on_margin
from trialwatch.reports.wording import words
from trialwatch.rules.participant import FollowUp
from trialwatch.rules.wording import three_figures
from trialwatch.stats import interaction
from trialwatch.stats.pooling import Estimate, heterogeneity

_MEASURES: dict[str, tuple[str, Callable[[Any, Any], Estimate | None], Callable[[float], float]]] = {
    "binary": ("Odds ratio", interaction.log_odds_ratio, exp),
    "ordinal": ("Odds ratio of a higher level", interaction.log_common_odds_ratio, exp),
    "number": ("Difference in means", interaction.difference_in_means, float),
    "time_to_event": ("Hazard ratio", interaction.log_ratio_of_hazards, exp),
}
_CAVEAT = (
    "A margin's comparison takes a treatment's effect to be the same whatever else was allocated. These tables check "
    "that, on outcomes as observed in everyone randomised. Each test is Cochran's Q on the estimates shown, and is not "
    "adjusted for repeated looks. It has little power, so a large p-value does not show that there is no interaction."
)


def interactions(dossier: Dossier) -> Iterator[Block]:
    """For each comparison that a rule or an analysis makes on a margin."""
    tables = list[Table]()
    for (treated, control, endpoint), protocol in _comparisons(dossier.protocol).items() if dossier.by_group else ():
        assert protocol.margin
        arms = treated, control
        cases = [it for it in on_margin(dossier, protocol).cases if set(arms).isdisjoint(it.missed)]
        others = (it for it in protocol.margin.factorial.randomisations if it != protocol.margin.randomisation)
        if any(endpoint in case.values for case in cases):
            tables += (_table(protocol, cases, arms, endpoint, other) for other in others)
    if tables:
        yield Text(_CAVEAT)
        yield from tables


def _comparisons(protocol: Protocol) -> dict[tuple[str, str, str], Protocol]:
    found: dict[tuple[str, str, str], Protocol] = {}
    parts: list[RuleSettings | AnalysisSettings] = [it for it in protocol.rules.values() if not it.retired]
    for settings in [*parts, *protocol.analyses.values()]:
        named, endpoint, seen = arms_named_by(settings), getattr(settings, "endpoint", None), protocol.seen_by(settings)
        if seen.margin and endpoint:
            for control in named.get("control", ()):
                found |= {(treated, control, endpoint): seen for treated in named.get("treated", ())}
    return found


def _table(protocol: Protocol, cases: Sequence[Case], arms: tuple[str, str], endpoint: str, other: str) -> Table:
    names, (measure, estimator, shown) = protocol.names, _MEASURES[protocol.endpoints[endpoint].type]
    rows, estimates = [], []
    for level in map(str, protocol.baseline[other].levels or ()):
        within = [case for case in cases if case.baseline.get(other) == level]
        values = [_outcomes([it for it in within if it.group == arm], endpoint, protocol) for arm in arms]
        said = "No estimate"
        if found := estimator(*values):
            estimates.append(found)
            value, low, high = (three_figures(shown(it)) for it in (found.value, *found.interval(0.95)))
            said = f"{value} ({low} to {high})"
        rows += [[names.arm(level), *(f"{len(it):,}" for it in values), said]] if any(values) else []
    note = "There are too few estimates for a test of interaction."
    if len(estimates) > 1:
        test = heterogeneity(estimates)
        p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"
        freedom = f"{test.df} degree{'s' * (test.df > 1)} of freedom"
        note = f"Test of interaction: chi-squared {test.chi_square:.2f} on {freedom}, {p}."
    treated, control = map(names.in_sentence.arm, arms)
    title = f"{names.endpoint(endpoint)}: {treated} against {control}, by {words(other)}"
    return Table(title, ["Also allocated", f"N on {treated}", f"N on {control}", f"{measure} (95% CI)"], rows, note)


def _outcomes(cases: Sequence[Case], endpoint: str, protocol: Protocol) -> list[Any]:
    """As in the tables of outcomes, a value that is known early is left out."""
    variable, source = protocol.endpoints[endpoint], protocol.source_of(endpoint)
    known = [(case.values[endpoint], case.progress[source]) for case in cases if endpoint in case.values]
    if variable.type == "time_to_event":
        return [(it.time / timedelta(days=1), it.event) for it, _ in known if isinstance(it, FollowUp)]
    values = [it for it, progress in known if progress == "recorded" and not isinstance(it, FollowUp)]
    return list(map(variable.levels.index if variable.levels else float, values))
