"""How `response_adaptive` is spoken of on pages, in reports and on the command line."""

from collections.abc import Iterator, Mapping
from math import isclose

from trialwatch.designs.bayes_binary.words import beta
from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement, Table, Term, Verdict
from trialwatch.rules.wording import percent, share, three_figures

VERDICTS = {"continue": Verdict("Continue")}

TERMS = {
    "p_best": Term("Posterior probability of being the best", tabulated=True),
    "weights": Term("Chance of being allocated", tabulated=True),
    "power": Term("Power to which the probabilities are raised"),
    "floor": Term("Least chance of any open arm", percent),
    "control_share": Term("Control's protected share", percent),
    "min_per_arm": Term("Outcomes that an arm needs before it is compared"),
    "prior": Term("Prior", beta),
}

_NONE = "\N{EN DASH}"


def in_words(p_best: Mapping[str, float], weights: Mapping[str, float], control: str | None, *, running: bool) -> str:
    def why(arm: str) -> str:
        if arm in p_best:
            return f"best with probability {_probability(p_best[arm])}"
        return "protected" if arm == control else "too little data to compare"

    each = [f"{weight:.1%} to {arm} ({why(arm)})" for arm, weight in weights.items() if weight]
    return f"{'An update now would give' if running else 'The weights give'} {', '.join(each) or 'no arm a chance'}."


def headline(settings: AdaptiveSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    p_best, weights = judgement.values["p_best"], judgement.values["weights"]
    if not weights or len(p_best) < 2:
        return None
    most, names = max(p_best.values()), protocol.names
    leaders = [names.in_sentence.arm(arm) for arm, it in p_best.items() if isclose(it, most)]
    lead = f"{leaders[0]} is likeliest" if len(leaders) == 1 else f"{' and '.join(leaders)} are equally likely"
    return (
        f"{names.endpoint(settings.endpoint)} is known for {judgement.n:,}. Of the arms compared, {lead} to be the "
        f"best, with probability {_probability(most)}."
    )


def _probability(value: float) -> str:
    """Rounding must not make it look certain."""
    return "above 0.999" if value > 0.999 else "below 0.001" if value < 0.001 else f"{value:.3f}"


def evidence(settings: AdaptiveSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    p_best, weights = judgement.values["p_best"], judgement.values["weights"]
    is_rate = protocol.endpoints[settings.endpoint].type == "binary"
    rows = [
        [
            protocol.names.arm(arm),
            f"{it['n']:,}",
            share(it["events"], it["n"]) if is_rate else three_figures(it["mean"]) if it["n"] else _NONE,
            _probability(p_best[arm]) if arm in p_best else _NONE,
            f"{weights[arm]:.1%}" if arm in weights else _NONE,
        ]
        for arm in protocol.arms
        if (it := judgement.inputs.get(arm))
    ]
    header = ["Arm", "Outcomes", "Rate" if is_rate else "Mean", "Probability best", "Chance of allocation"]
    yield Table(f"{protocol.names.endpoint(settings.endpoint)} and allocation, by arm", header, rows)


def plan_of(settings: AdaptiveSettings, protocol: Protocol) -> Table:
    arms, contenders = protocol.arms, settings.contenders(protocol)
    ratio = protocol.allocation.shares(arms) if protocol.allocation else [1] * len(arms)
    most = 1 - (settings.control_share or 0) - settings.floor * (len(contenders) - 1)
    rows = [
        [protocol.names.arm(arm), f"{part / sum(ratio):.1%}", *(f"{it:.1%}" for it in limits)]
        for arm, part in zip(arms, ratio, strict=False)
        for limits in [(settings.floor, most) if arm in contenders else (settings.control_share or 0,) * 2]
    ]
    return Table(
        "Each arm's chance of allocation, while all are open",
        ["arm", "in the burn-in", "least afterwards", "most afterwards"],
        rows,
        f"Weights are first set at {settings.burn_in:,} outcomes, and again after every {settings.update_every:,}. "
        f"They follow the probability of being the best, to the power {settings.power:g}. Comparisons pool all "
        "periods, so a drift in outcomes over time can look like an effect, and a test's error rate is only "
        "approximate. Simulate the trial to measure it.",
    )
