"""Each outcome by arm or dose: a figure, and the table behind it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta

from trialwatch.conduct.unrecorded_deaths import death_endpoint, records_deaths
from trialwatch.plots.outcomes import rates_plot, spread_plot
from trialwatch.plots.shift import shift_plot
from trialwatch.plots.survival import risk_times, survival_plot
from trialwatch.protocol.fields import Scalar
from trialwatch.reports.document import Block, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections.counting import NOTHING, Row, by_column, described
from trialwatch.reports.wording import AS_IF_INDEPENDENT, share
from trialwatch.rules.look_settings import EfficacySettings
from trialwatch.rules.participant import FollowUp
from trialwatch.rules.wording import three_figures
from trialwatch.stats.kaplan_meier import Curve, Step, kaplan_meier
from trialwatch.stats.proportions import clopper_pearson

_DAY, _YEAR = timedelta(days=1), timedelta(days=365.25)
_UNITS = {"years": _YEAR, "months": _YEAR / 12, "days": _DAY}
_FEWEST_UNITS = 4  # along the axis, or a finer unit is taken


def outcomes(dossier: Dossier) -> Iterator[Block]:
    """The endpoints that efficacy rules test come first. Those that are yes or no share a figure."""
    protocol = dossier.protocol
    tested = {it.endpoint for it in protocol.rules.values() if isinstance(it, EfficacySettings)}
    reported = [name for name in protocol.endpoints if any(name in case.values for case in dossier.enrolled)]
    binary = [name for name in reported if protocol.endpoints[name].type == "binary"]
    yield Text(
        "Outcomes are as observed, in participants as they were assigned, with nothing imputed. A rule may count "
        "other participants. Outcomes that are known early are mostly events, so they are kept out of the rates."
    )
    reported.sort(key=lambda name: name not in tested)
    binary.sort(key=reported.index)
    for name in reported:
        match protocol.endpoints[name].type:
            case "binary":
                yield from _rates(dossier, binary) if name == binary[0] else ()
            case "time_to_event":
                yield from _times(dossier, name)
            case _:
                yield from _distribution(dossier, name)
    if protocol.clusters and reported:
        yield Text(AS_IF_INDEPENDENT, stressed=True)
    if unreported := [protocol.names.in_sentence.endpoint(it) for it in protocol.endpoints if it not in reported]:
        yield Text(f"Nothing has been recorded for: {'; '.join(unreported)}.")
        yield from _warn_of_deaths(dossier, [it for it in protocol.endpoints if it not in reported])


def _rates(dossier: Dossier, endpoints: Sequence[str]) -> Iterator[Block]:
    rows, drawn = list[Row](), []
    for name in endpoints:
        label, recorded = dossier.protocol.names.endpoint(name), _values(dossier, name)
        rates = [(sum(map(bool, values)), len(values)) for values in recorded]
        limits = [" to ".join(f"{it:.1%}" for it in clopper_pearson(x, n)) if n else NOTHING for x, n in rates]
        rows += [[label], _recorded(recorded), ["Yes", *(share(*it) for it in rates)], ["95% CI", *limits]]
        rows += [*_components(dossier, name), *_known_early(dossier, name), *_unrecorded_deaths(dossier, name)]
        shown = rates[: len(_groups(dossier))]
        drawn += [(label, shown)] if any(n for _, n in shown) else []
    yield from _warn_of_deaths(dossier, endpoints)
    if drawn:
        by = f", by {dossier.grouping.lower()}" * dossier.splits
        yield rates_plot(f"Rates of outcomes{by}", _groups(dossier), drawn)
    note = "Percentages are of those recorded. The intervals are Clopper and Pearson's."
    yield by_column(dossier, "Rates of outcomes", "Outcome", rows, note)


def _distribution(dossier: Dossier, name: str) -> Iterator[Block]:
    names, endpoint, recorded = dossier.protocol.names, dossier.protocol.endpoints[name], _values(dossier, name)
    by_group, label = dict(zip(_groups(dossier), recorded, strict=False)), names.endpoint(name, unit=True)
    yield from _warn_of_deaths(dossier, [name])
    if any(by_group.values()) and endpoint.levels:
        levels = endpoint.levels[:: -1 if endpoint.better == "higher" else 1]
        counts = {group: [values.count(it) for it in levels] for group, values in by_group.items() if values}
        said = [names.value(endpoint, level) for level in levels]
        yield shift_plot(names.in_sentence.endpoint(name), said, counts, ranked=endpoint.better is not None)
    elif any(by_group.values()):
        numbers = {group: list(map(float, values)) for group, values in by_group.items()}
        yield spread_plot(f"Distribution of {names.in_sentence.endpoint(name)}", label, numbers)
    rows = [_recorded(recorded), *described(names, endpoint, recorded), *_known_early(dossier, name)]
    rows += _unrecorded_deaths(dossier, name)
    yield by_column(dossier, label, "Outcome", rows, "The figures are of those recorded.")


def _times(dossier: Dossier, name: str) -> Iterator[Block]:
    followed = [
        [it for case in cases if isinstance(it := case.values.get(name), FollowUp)] for _, cases in dossier.columns
    ]
    longest = max(it.time for it in followed[-1])
    unit = next((unit for unit, length in _UNITS.items() if longest >= _FEWEST_UNITS * length), "days")
    curves = [kaplan_meier([(it.time / _UNITS[unit], it.event) for it in column]) for column in followed]
    title, times = f"Time to {dossier.protocol.names.in_sentence.endpoint(name)}", risk_times(curves[-1].end)
    yield from _warn_of_deaths(dossier, [name])
    if any(curve.exits for curve in curves[: len(_groups(dossier))]):
        drawn = list(zip(_groups(dossier), curves, strict=False))
        yield survival_plot(title, f"{unit} since enrolment", drawn, times)
    rows = [
        ["With any follow-up", *(f"{len(it.exits):,}" for it in curves)],
        ["Had the event", *(share(it.events, len(it.exits)) for it in curves)],
        *_components(dossier, name),
        *_unrecorded_deaths(dossier, name),
        ["Days at risk, in all", *(f"{sum(it.time / _DAY for it in column):,.0f}" for column in followed)],
        [f"Median, in {unit}", *map(_median, curves)],
        *([f"Event-free at {_after(time, unit)}", *(_event_free(it.at(time)) for it in curves)] for time in times[1:]),
    ]
    note = (
        "Kaplan-Meier estimates, with 95% CIs on the log-log scale. NE: not reached, or not estimable. Those without "
        "the event are censored at their last report, so the estimates are too low if events are reported sooner."
    )
    yield by_column(dossier, title, "Outcome", rows, note)


def _components(dossier: Dossier, name: str) -> Iterator[Row]:
    """Each participant is counted once, so these add up to the composite's events."""
    protocol = dossier.protocol
    timed = protocol.endpoints[name].type == "time_to_event"
    for part in protocol.composites.get(name, ()):
        counts = (
            sum((name, part) in it.first_events and (timed or it.progress[name] == "recorded") for it in cases)
            for _, cases in dossier.columns
        )
        yield [f"First event: {protocol.names.in_sentence.endpoint(part)}", *(f"{count:,}" for count in counts)]


def _unrecorded_deaths(dossier: Dossier, name: str) -> Iterator[Row]:
    counts = [sum(case.death_unrecorded for case in cases) for _, cases in dossier.columns]
    if counts[-1] and records_deaths(dossier.protocol, name):
        yield ["Died, but not counted as a death here", *(f"{count:,}" for count in counts)]


def _warn_of_deaths(dossier: Dossier, endpoints: Sequence[str]) -> Iterator[Text]:
    """They are not added in, since the rules and the planned analyses do not count them either."""
    protocol, death = dossier.protocol, death_endpoint(dossier.protocol)
    for name in sorted(endpoints, key=lambda it: it != death):
        for _, *counts, total in _unrecorded_deaths(dossier, name):
            split = "; ".join(map(": ".join, zip(_groups(dossier), counts, strict=False)))
            yield Text(
                f"The figures for {protocol.names.in_sentence.endpoint(name)} show too few deaths. Those reported "
                f"only by an adverse event or a withdrawal are not counted: {total} in all{split and f' ({split})'}.",
                stressed=True,
            )
            return


def _after(time: float, unit: str) -> str:
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}"


def _median(curve: Curve) -> str:
    middle, low, high = ("NE" if it is None else three_figures(it) for it in (curve.median, *curve.median_interval))
    return f"{middle}\n({low} to {high})" if curve.exits else NOTHING


def _event_free(step: Step | None) -> str:
    if step is None:
        return NOTHING
    return f"{step.survival:.1%}" + ("" if step.lower is None else f"\n({step.lower:.1%} to {step.upper:.1%})")


def _groups(dossier: Dossier) -> list[str]:
    """Those that figures draw: the columns without the total, unless that is the trial's one arm."""
    return [label for label, _ in dossier.columns[: None if dossier.by_group and dossier.protocol.sole_arm else -1]]


def _values(dossier: Dossier, name: str, *, early: bool = False) -> list[list[Scalar]]:
    source = dossier.protocol.source_of(name)
    known = (
        [case.values[name] for case in cases if name in case.values and (case.progress[source] == "recorded") != early]
        for _, cases in dossier.columns
    )
    return [[it for it in column if not isinstance(it, FollowUp)] for column in known]


def _recorded(columns: Sequence[Sequence[Scalar]]) -> Row:
    return ["Recorded", *(f"{len(values):,}" for values in columns)]


def _known_early(dossier: Dossier, name: str) -> Iterator[Row]:
    endpoint, early = dossier.protocol.endpoints[name], list(map(Counter, _values(dossier, name, early=True)))
    for level in endpoint.levels or ([True] if endpoint.yes_or_no else []):
        if early[-1][level]:
            said = dossier.protocol.names.in_sentence.value(endpoint, level)
            yield [f"Known early: {said}", *(f"{column[level]:,}" for column in early)]
