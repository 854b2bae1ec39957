"""What designs are compared on. Each figure means the same for all of them, whatever their own limits are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from trialwatch.protocol.model import Protocol
from trialwatch.rules.registry import KINDS
from trialwatch.simulation.comparative.conduct import Trials
from trialwatch.simulation.comparative.participants import DAY, NEVER
from trialwatch.simulation.comparative.power import OVERALL, Power
from trialwatch.simulation.simulator import Observed, Quantity, Unit

MARGIN = 0.1  # a dose that is further above the target than this is never the true MTD


def true_mtds(toxicity: Sequence[float], target: float) -> list[int]:
    """The doses nearest the target, of those that are tolerable. Several may be equally near, or none tolerable."""
    distances = {dose: round(rate - target, 9) for dose, rate in enumerate(toxicity, 1)}
    tolerable = {dose: abs(it) for dose, it in distances.items() if it <= MARGIN}
    return [dose for dose, it in tolerable.items() if it == min(tolerable.values())]


def of_doses(observed: Iterable[Observed], toxicity: Sequence[float], target: float) -> Iterator[Observed]:
    """From a design's usual figures. With no true rates of `toxicity`, nothing is known to be correct."""
    usual = {".".join(it.quantity.key): it for it in observed}
    chosen, treated = usual["mtd"].values, usual["participants"].values
    if toxicity:
        correct = np.array(true_mtds(toxicity, target), int) - 1
        above = np.greater(toxicity, np.take(toxicity, correct).max(initial=-1))
        is_right = chosen[:, correct].any(axis=1) if len(correct) else ~chosen.any(axis=1)
        yield _figure("correct_selection", "Correct selection", "percent", is_right)
        yield _figure("overdose_selected", "Overdose selected", "percent", chosen[:, above].any(axis=1))
        yield _figure("participants_overdosed", "Participants overdosed", "mean", treated[:, above].sum(axis=1))
    yield _figure("participants", "Participants", "mean", usual["total.participants"].values)
    yield _figure("toxicities", "Toxicities", "mean", usual["total.toxicities"].values)
    if "duration_days" in usual:
        yield _figure("duration_days", "Duration in days", "mean", usual["duration_days"].values)
    yield _figure("no_mtd", "No MTD selected", "percent", ~chosen.any(axis=1))
    yield Observed(
        Quantity(("mtd",), "Selected as the MTD", "percent", "", "Dose", usual["mtd"].quantity.labels), chosen
    )


def stopping_verdicts(protocols: Iterable[Protocol]) -> dict[str, str]:
    """Each that any of their rules can give, with its label."""
    each = (KINDS[rule.kind].verdicts_for(rule) for it in protocols for rule in it.rules.values() if not rule.retired)
    return dict(sorted((name, it.said) for verdicts in each for name, it in verdicts.items() if it.stops))


def of_arms(trials: Trials, verdicts: Mapping[str, str]) -> Iterator[Observed]:
    for verdict, said in verdicts.items():
        given = sum((it.first(verdict) < NEVER for it in trials.courses.values()), np.zeros(len(trials.people)))
        yield _figure(verdict, f"Verdict of {said}", "percent", given > 0)
    yield _figure("participants", "Participants", "mean", trials.people.enrolled.sum(axis=1))
    yield _figure("duration_days", "Duration in days", "mean", trials.ended_at / DAY)
    yield _figure("stopped_while_enrolling", "Stopped while enrolling", "percent", trials.cut_short)


def of_hypotheses(trials: Trials, power: Power, every: Sequence[Power]) -> Iterator[Observed]:
    """If any of the designs has several. A figure that this one lacks is left empty."""
    if all(len(it.claims) < 2 for it in every):
        return
    lacking, rejected = np.full(len(trials.people), np.nan), power.rejected(trials.courses)
    for name in dict.fromkeys(name for it in every for name in it.claims):
        yield _figure(f"rejected:{name}", f"Null rejected: {name}", "percent", rejected.get(name, lacking))
    overall = power.overall(trials.courses)
    yield from (_figure("_".join(key), title, "percent", overall.get(key, lacking)) for key, title in OVERALL.items())


def _figure(key: str, title: str, unit: Unit, values: Any) -> Observed:
    return Observed(Quantity((key,), title, unit, ""), values)
