"""A decision of `bayes_binary`, in a few sentences."""

from trialwatch.designs.bayes_binary.settings import BinarySettings
from trialwatch.designs.bayes_binary.words import claim, findings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.responses import who_is_left_out
from trialwatch.rules.wording import count_on
from trialwatch.stats.beta import Beta, difference_quantile


def headline(settings: BinarySettings, protocol: Protocol, judgement: Judgement) -> str | None:
    if not all(it["n"] for it in judgement.inputs.values()):
        return None
    names, limits, treated = protocol.names.in_sentence, judgement.thresholds, judgement.inputs[TREATED]
    posterior = Beta(*limits["prior"]).after(treated["events"], treated["n"])
    counts = count_on(names.arm(settings.treated or "treatment"), treated["events"], treated["n"])
    counts += f", with a 95% credible interval of {_interval(posterior)}"
    rival = names.arm(settings.control) if settings.control else ""
    if control := judgement.inputs.get(CONTROL):
        other = Beta(*limits.get("control_prior", limits["prior"])).after(control["events"], control["n"])
        low, high = (100 * difference_quantile(posterior, other, it) for it in (0.025, 0.975))
        counts += f", against {count_on(rival, control['events'], control['n'])}, with one of {_interval(other)}"
        counts += f". That of the difference is {low:.1f} to {high:.1f} percentage points"
    within = f", in {names.population(settings.population)}" if settings.population else ""
    said = claim(limits, rival, lower_is_better=settings.lower_is_better(protocol))
    found = findings(said, judgement.values, limits) + who_is_left_out(judgement)
    return f"{protocol.names.endpoint(settings.endpoint)}{within}: {counts}. {found}"


def _interval(posterior: Beta) -> str:
    return f"{posterior.quantile(0.025):.1%} to {posterior.quantile(0.975):.1%}"
