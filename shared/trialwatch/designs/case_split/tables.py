"""What `trialwatch check` prints, for comparing with the trial's plan."""

from collections.abc import Iterator

from trialwatch.designs.bayes_binary.words import beta
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.designs.case_split.words import tenths
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Table
from trialwatch.rules.wording import percent

_EFFICACIES = (0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)


def planned_tables(settings: SplitSettings, protocol: Protocol) -> Iterator[Table]:
    stages, model = settings.stages, settings.model(ratio := settings.planned_ratio(protocol))
    benefit, futility = zip(*(it.bounds(model, it.size) for it in stages), strict=True)

    def split(vaccine: int | None, cases: int) -> str:
        if vaccine is None:
            return "-"
        estimate = model.estimate(vaccine, cases)
        return f"{vaccine}:{cases - vaccine}{'' if estimate is None else f' ({tenths(estimate)})'}"

    names = protocol.names.in_sentence
    yield Table(
        f"Splits of cases that stop the trial, as {names.arm(settings.treated)}:{names.arm(settings.control)}",
        ["cases", "posterior above", "benefit: at most", "predictive below", "futility: at least"],
        [
            [it.size, it.efficacy or "-", split(most, it.size), it.predictive_futility or "-", split(fewest, it.size)]
            for it, most, fewest in zip(stages, benefit, futility, strict=True)
        ],
        f"Efficacy, in brackets, must be shown to be above {percent(settings.min_efficacy)}. The prior of the "
        f"vaccine's share of cases is {beta(settings.prior)}. {_counting(settings, protocol, ratio)}",
    )
    efficacies = sorted({settings.min_efficacy, *_EFFICACIES})
    found = [model.exits(it, settings.looks, benefit, futility) for it in efficacies]
    rows: list[list[object]] = []
    for look, size in enumerate(settings.looks):
        rows.append([f"benefit at {size}", *(f"{it.high[look]:.3f}" for it in found)])
        if futility[look] is not None:
            rows.append([f"futility at {size}", *(f"{it.low[look]:.3f}" for it in found)])
    rows.append(["benefit at any look", *(f"{sum(it.high):.3f}" for it in found)])
    rows.append(["mean cases", *(f"{it.expected_size:.1f}" for it in found)])
    yield Table(
        "Exact operating characteristics, if every stop is obeyed",
        ["assumed efficacy", *map(percent, efficacies)],
        rows,
        f"If futility is never obeyed, the type I error is {settings.error_rate(ratio):.4f}.",
    )


def _counting(settings: SplitSettings, protocol: Protocol, ratio: float) -> str:
    names, days = protocol.names.in_sentence, settings.cases_after.total_seconds() / 86_400
    since = names.endpoint(settings.counted_since) if settings.counted_since else "enrolment"
    start = f"Cases count from {f'{days:g} days after ' if days else ''}{since}."
    if settings.counted_since:
        start += " Anyone who does not have it within its window is left out."
    if settings.uses_person_time(protocol):
        return f"{start} These splits are for person-time of {ratio:.4g} to 1; each look uses the person-time reported."
    return f"{start} Follow-up is taken to be in the allocation ratio, {ratio:.4g} to 1."
