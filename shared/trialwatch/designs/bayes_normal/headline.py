"""A decision of `bayes_normal`, in two sentences."""

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside, three_figures


def headline(settings: NormalSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    treated, control = judgement.inputs[TREATED], judgement.inputs[CONTROL]
    if not (treated["n"] and control["n"]):
        return None
    names, p, cutoffs = protocol.names.in_sentence, judgement.values["p_better"], judgement.thresholds
    means = " against ".join(
        f"{three_figures(it['mean'])} in {it['n']:,} on {names.arm(arm)}"
        for arm, it in ((settings.treated, treated), (settings.control, control))
    )
    if judgement.verdict == "futility":
        against = f"{beside(p, cutoffs['futility'])}, below the cut-off for futility ({cutoffs['futility']:g})"
    else:
        side = "above" if judgement.verdict == "benefit" else "not above"
        against = f"{beside(p, cutoffs['efficacy'])}, {side} the cut-off for benefit ({cutoffs['efficacy']:g})"
    return (
        f"{protocol.names.endpoint(settings.endpoint, unit=True)}: mean {means}, an unadjusted difference of "
        f"{three_figures(treated['mean'] - control['mean'])}. "
        f"The probability that it is better on {names.arm(settings.treated)} is {against}."
    )
