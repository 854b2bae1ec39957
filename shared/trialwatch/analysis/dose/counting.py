"""Who counts at which dose, or in which arm. In a dose-finding trial this follows the dose rule."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from trialwatch.analysis.data import Data
from trialwatch.analysis.groups import group_names
from trialwatch.conduct.chart import Chart
from trialwatch.conduct.rules.dose.memory import Patient
from trialwatch.conduct.rules.dose.settings import DoseSettings, dose_rule_of
from trialwatch.protocol.analyses.base import AnalysisSettings
from trialwatch.protocol.events import Enrolment, Treatment
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.stats.fitting import NotEstimable


@dataclass(frozen=True, slots=True)
class Group:
    key: str | int | None  # an arm, a dose's level, or None for everyone together
    label: str
    charts: Sequence[Chart]


def groups_of(settings: AnalysisSettings, data: Data) -> list[Group]:
    """The doses or arms that have anyone in the analysis set, in the protocol's order."""
    protocol, members = data.protocol, defaultdict[str | int, list[Chart]](list)
    if protocol.doses and settings.set == "safety":
        for chart in data.charts:
            if chart.belongs_to(settings.population) and (dose := _dose_received(chart)):
                members[dose].append(chart)
    else:
        for subject in data.subjects(settings):
            members[subject.group].append(subject.chart)
    if not members:
        raise NotEstimable("Nobody is in this analysis set yet.")
    return [Group(key, label, members[key]) for key, label in group_names(protocol).items() if key in members]


def with_total(groups: Sequence[Group]) -> list[Group]:
    return [*groups, Group(None, "All", [chart for group in groups for chart in group.charts])]


def first_treated(chart: Chart) -> Treatment | Enrolment | None:
    """With no `treatment` event, treatment is taken to have begun at enrolment, as assigned."""
    given = (fact for fact in chart.facts if isinstance(fact, Treatment) and (fact.dose or fact.arm))
    return next(given, None) if chart.treatment else chart.enrolment


def patient_of(chart: Chart, rule: DoseSettings) -> Patient:
    """As the rule has them once follow-up is over, when an outcome that is missing is no longer awaited."""
    if (dose := _dose_received(chart)) is None:
        return Patient()
    harm, benefit = chart.value(rule.toxicity), chart.value(rule.efficacy) if rule.efficacy else None
    return Patient(
        dose=dose,
        toxicity=None if harm is None else bool(harm),
        efficacy=None if benefit is None else bool(benefit),
        needs_efficacy=rule.awaits_efficacy,
        withdrawn=True,
    )


def outcomes_of(group: Group, endpoint: str, protocol: Protocol) -> list[Scalar]:
    """The final values of those who are evaluable. BOIN12 needs both its outcomes, unless there was a toxicity."""
    charts, rule = group.charts, dose_rule_of(protocol)
    if rule and rule[1].awaits_efficacy:
        if endpoint == rule[1].toxicity:
            charts = [chart for chart in charts if patient_of(chart, rule[1]).evaluable]
        elif endpoint == rule[1].efficacy:
            charts = [chart for chart in charts if patient_of(chart, rule[1]).assessed]
    return [value for chart in charts if (value := chart.value(endpoint)) is not None]


def nothing_reported(endpoint: str) -> NotEstimable:
    return NotEstimable(f"Nobody in this analysis set can be evaluated for {endpoint} yet.")


def _dose_received(chart: Chart) -> int | None:
    """The first: a later reduction must not move an outcome away from the dose that was on trial."""
    first = first_treated(chart)
    return first.dose if first else None
