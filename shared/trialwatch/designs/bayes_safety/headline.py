"""A decision of `bayes_safety`, in two sentences."""

from scipy.special import betaincinv

from trialwatch.designs.bayes_safety.settings import SafetySettings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside, count_on, percent, points


def headline(settings: SafetySettings, protocol: Protocol, judgement: Judgement) -> str:
    names, values, limits = protocol.names.in_sentence, judgement.values, judgement.thresholds
    (a, b), cutoff, treated = limits["prior"], limits["cutoff"], judgement.inputs[TREATED]
    low, high = betaincinv(a + treated["events"], b + treated["n"] - treated["events"], [0.025, 0.975])
    counts = count_on(names.arm(settings.treated or "treatment"), treated["events"], treated["n"])
    counts += f" (95% credible interval {low:.1%} to {high:.1%})"
    chances = f"that the rate is above {percent(limits['limit'])} is {beside(values['p_limit'], cutoff)}"
    if control := judgement.inputs.get(CONTROL):
        arm = names.arm(settings.control or "")
        counts += f" against {count_on(arm, control['events'], control['n'])}"
        chances += f", and that it exceeds the rate on {arm} by {points(limits['margin'])} is "
        chances += beside(values["p_excess"], cutoff)
    within = f", in {names.population(settings.population)}" if settings.population else ""
    met = "is met" if judgement.verdict == "harm" else "is not met"
    needs = f"{'both' if control else 'it'} above {cutoff:g}"
    return (
        f"{protocol.names.endpoint(settings.endpoint)}{within}: {counts}. "
        f"The probability {chances}; the rule, which needs {needs}, {met}."
    )
