"""What a cost-effectiveness result opens with: a few sentences that can be read without the rest."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.wording import sides
from trialwatch.analysis.deaths import MISSED
from trialwatch.analysis.economics.wording import money, qalys, share
from trialwatch.analysis.results import Result
from trialwatch.conduct.cautions.caution import listed
from trialwatch.protocol.analyses.economics import CostEffectiveness
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Text


def summarised(result: Result, settings: CostEffectiveness, protocol: Protocol) -> Result:
    """It comes before the warnings, so it must tell of them."""
    values = result.values
    if "ratio" not in values:
        return result
    opening = [Text(it) for it in (" ".join(_finding(values, settings, protocol)), " ".join(_basis(values, settings)))]
    if warnings := values.get("warnings"):
        count = "warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        doubt = f"{MISSED}, which would make these figures wrong. "
        doubt *= any(it.startswith(MISSED) for it in warnings)
        opening.insert(0, Text(f"{doubt}Read this summary with the analysis's {count}.", stressed=True))
    summary = " ".join(it.text for it in opening)
    return Result({"summary": summary, **values}, [*opening, *result.blocks], result.files)


def _finding(values: Mapping[str, Any], settings: CostEffectiveness, protocol: Protocol) -> Iterator[str]:
    (treated, control), currency = sides(settings, protocol.names.in_sentence), settings.costs.currency

    def difference(key: str, figure: Callable[[float], str], unit: str) -> str:
        effect = values[key]["effect"]
        low, high = map(figure, effect["interval"])
        sign = "+" * (effect["estimate"] > 0)
        return f"{sign}{figure(effect['estimate'])} {unit} ({100 * settings.confidence:g}% interval {low} to {high})"

    yield values["ratio"]["meaning"]
    yield "A QALY (quality-adjusted life year) is a year in full health."
    yield (
        f"For each participant, {treated} differs from {control} by {difference('qalys', qalys, 'QALYs')} "
        f"and {difference('cost', money, currency)}."
    )
    for key, what in (("qalys", "QALYs"), ("cost", "cost")):
        if values[key]["effect"]["interval"][0] <= 0 <= values[key]["effect"]["interval"][1]:
            yield f"The difference in {what} could go either way."
    chances = [
        f"{share(it['probability'])} if a QALY is worth {money(it['threshold'])} {currency}"
        for it in values["net_benefit"]
    ]
    yield f"The chance that {treated} is cost-effective is {listed(chances)}."


def _basis(values: Mapping[str, Any], settings: CostEffectiveness) -> Iterator[str]:
    counts = [values["participants"][side] for side in SIDES]
    analysed, awaited = (sum(it[key] for it in counts) for key in ("analysed", "awaited"))
    lacking = sum(it["no_outcome"] + it["no_covariate"] for it in counts)
    yield (
        f"This rests on {analysed:,} participants, up to {settings.unit.removesuffix('s')} {settings.at[-1]:g}. "
        "No later benefit or cost is counted."
    )
    if awaited:
        yield f"Left out because they are still being followed: {awaited:,}."
    if lacking:
        yield f"Left out for a missing value: {lacking:,}."
    if any(count for it in counts for count in it["imputed"].values()):
        yield f"Missing values were filled in{' by multiple imputation' * bool(values['imputations'])}."
    yield values["deaths_used"]["meaning"]
