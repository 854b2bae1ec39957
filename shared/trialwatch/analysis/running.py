"""Runs a protocol's analyses. One that cannot be estimated stops no other."""

from collections import Counter
from collections.abc import Collection, Iterable
from datetime import datetime

from trialwatch.analysis import comparative, dose, economics, pharmacokinetics
from trialwatch.analysis.data import Data
from trialwatch.analysis.deaths import missed_deaths, with_deaths_scored
from trialwatch.analysis.distribution import distribution
from trialwatch.analysis.economics.summary import summarised
from trialwatch.analysis.results import Method, Result
from trialwatch.analysis.safety_tables import safety_tables
from trialwatch.analysis.scores import score_warnings
from trialwatch.conduct.cautions import Caution, cautions_from_conduct, cautions_from_plan
from trialwatch.conduct.data_warnings import endpoints_analysed
from trialwatch.conduct.late_values import late_cells, late_value_warnings
from trialwatch.conduct.replay import Replay, replay
from trialwatch.conduct.unrecorded_deaths import death_endpoint, has_unrecorded_death, records_deaths
from trialwatch.protocol.analyses.comparative.comparison import TwoGroups
from trialwatch.protocol.analyses.comparative.kinds import RuleDecision
from trialwatch.protocol.analyses.comparative.over_time import Mmrm
from trialwatch.protocol.analyses.distribution import Distribution
from trialwatch.protocol.analyses.economics import CostEffectiveness, Economic
from trialwatch.protocol.events import Event
from trialwatch.protocol.frames import DataFrame
from trialwatch.protocol.model import Protocol, arms_named_by
from trialwatch.reports.document import Text
from trialwatch.stats.fitting import NotEstimable

_METHODS: dict[str, Method] = {
    **comparative.METHODS,
    **dose.METHODS,
    **economics.METHODS,
    **pharmacokinetics.METHODS,
    "distribution": distribution,
    "safety_tables": safety_tables,
}


def analyse(
    protocol: Protocol,
    events: Iterable[Event] | DataFrame,
    *,
    only: Collection[str] = (),
    as_of: datetime | None = None,
    close: bool = False,
) -> dict[str, Result]:
    """The declared analyses, by name, on the events as `replay` folds them. Raises `InvalidInput`."""
    names = protocol.chosen_analyses(only)
    return run_analyses(data_of(replay(protocol, events, as_of=as_of, close=close)), names)


def data_of(played: Replay) -> Data:
    return Data.of(played.trial, played.decisions)


def run_analyses(data: Data, names: Iterable[str]) -> dict[str, Result]:
    cautions = [*cautions_from_plan(data.protocol), *cautions_from_conduct(data.protocol, data.state)]
    return {name: _with_caveats(_run(data, name), name, data, cautions) for name in names}


def _with_caveats(result: Result, name: str, data: Data, cautions: list[Caution]) -> Result:
    settings = data.protocol.analyses[name]
    result = with_deaths_scored(result, settings, data).warned(
        [
            *missed_deaths(settings, data),
            *_bearing_on(name, data.protocol, cautions),
            *_deaths_left_out(name, data),
            *_late_values(name, data),
            *score_warnings(settings, data),
        ]
    )
    return summarised(result, settings, data.protocol) if isinstance(settings, CostEffectiveness) else result


def _bearing_on(name: str, protocol: Protocol, cautions: list[Caution]) -> list[str]:
    """An analysis of doses can have blinded readers, and compares no arms."""
    arms: tuple[str, ...]
    match protocol.analyses[name]:
        case TwoGroups() as it:
            rule, arms = None, () if it.within_arm else (it.treated, it.control)
        case RuleDecision(rule=rule) if protocol.arms:
            settings = protocol.rules[rule]
            named = (arm for arms in arms_named_by(settings).values() for arm in arms)
            arms = (*named, *getattr(settings, "treated_arms", ()))
        case _:
            return []
    if factorial := protocol.factorial:  # a cell is on an arm of each of its randomisations, and a pool on several
        pools = {name: pooled for it in factorial.randomisations.values() for name, pooled in it.pooled.items()}
        arms = (*arms, *(arm for name in arms for arm in pools.get(name, ())))
        arms = (*arms, *(arm for cell in arms for arm in factorial.arms_of(cell).values()))
    return [caution.text for caution in cautions if caution.bears_on(name, rule, arms)]


def _deaths_left_out(name: str, data: Data) -> list[str]:
    settings, protocol = data.protocol.analyses[name], data.protocol
    read = [getattr(settings, "endpoint", None), *getattr(settings, "also", ())]
    if not (deaths := [it for it in read if it in protocol.endpoints and records_deaths(protocol, it)]):
        return []
    if not (count := sum(has_unrecorded_death(it.record) for it in data.subjects(settings))):
        return []
    return [
        f"Deaths in the trial that this analysis does not count as deaths: {count:,}. An adverse event or a withdrawal "
        f"tells of each, but no outcome does. Have each reported under "
        f"{protocol.names.in_sentence.endpoint(protocol.source_of(death_endpoint(protocol) or deaths[0]))}."
    ]


def _late_values(name: str, data: Data) -> Iterable[str]:
    settings = data.protocol.analyses[name]
    if isinstance(settings, Mmrm | Distribution) and settings.visits:  # each value goes to the visit that it is near
        return []
    data = data.seen_by(settings)
    subjects = data.subjects(settings)
    if isinstance(settings, TwoGroups):
        arms = (settings.within_arm,) if settings.within_arm else (settings.treated, settings.control)
        subjects = [it for it in subjects if it.group in arms]
    tally = Counter(cell for it in subjects for cell in late_cells(it.record, it.group))
    if isinstance(settings, Economic):
        read = [name for it in settings.series.values() if not it.goes_by_date(data.protocol) for name in it.endpoints]
        return late_value_warnings(data.protocol, tally, read)
    reader = data.protocol.rules[settings.rule] if isinstance(settings, RuleDecision) else settings
    return late_value_warnings(data.protocol, tally, endpoints_analysed(reader, data.protocol))


def _run(data: Data, name: str) -> Result:
    settings = data.protocol.analyses[name]
    try:
        return _METHODS[settings.kind](settings, data.seen_by(settings))
    except NotEstimable as error:
        return Result({"not_estimable": str(error)}, [Text(f"No estimate. {error}", stressed=True)])
