"""A decision of `enrichment`, in two sentences. The effect decides nothing, so it is worked out from the counts."""

from math import exp

from scipy.special import ndtri

from trialwatch.designs.enrichment.settings import ALL, EnrichmentSettings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside, estimate
from trialwatch.stats.ordered import mann_whitney


def headline(settings: EnrichmentSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    names, tested = protocol.names.in_sentence, judgement.values["population"]
    if judgement.values["z"] is None:
        return None
    treated, control = (judgement.inputs["counts"][tested][arm] for arm in (TREATED, CONTROL))
    said = protocol.names.endpoint(settings.endpoint)
    said += "" if tested == ALL else f", in the selected subgroup ({names.population(tested)})"
    said += f": {sum(treated):,} on {names.arm(settings.treated)}"
    said += f" against {sum(control):,} on {names.arm(settings.control)}"
    contrast = mann_whitney(treated, control).contrast
    if contrast.effect is not None:
        limits = [exp(contrast.effect + ndtri(p) * contrast.se) for p in (0.025, 0.975)] if contrast.se else None
        said += f"; {estimate('generalised odds ratio of a better outcome', exp(contrast.effect), limits)}"
    return f"{said}. {_against_boundaries(judgement)}."


def _against_boundaries(judgement: Judgement) -> str:
    z, z_futility = judgement.values["z"], judgement.values["z_futility"]
    bound, futility = judgement.thresholds["bound"], judgement.thresholds["futility"]
    said = f"At z = {beside(z, bound)}, the boundary for benefit ({bound:g}) is"
    if judgement.verdict == "benefit":
        return f"{said} crossed"
    if z_futility is None:
        return f"{said} not crossed"
    futile = "but that for futility is" if judgement.verdict == "futility" else "nor is that for futility"
    return f"{said} not crossed, {futile} ({beside(z_futility, futility)} against {futility:g})"
