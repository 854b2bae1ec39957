"""A decision of `group_sequential`, in two sentences."""

from collections.abc import Mapping
from math import copysign
from typing import Any

from trialwatch.designs.group_sequential.clusters import WITHOUT_OUTCOMES, site_remarks
from trialwatch.designs.group_sequential.comparisons import TwoArmAnalysis
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.designs.group_sequential.words import NONINFERIOR, effect_in_sentence, per_protocol_in_words
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement
from trialwatch.rules.look_settings import CONTROL, TREATED
from trialwatch.rules.wording import beside, count_on, three_figures


def headline(settings: SequentialSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    values, names = judgement.values, protocol.names.in_sentence
    if values["z"] is None:
        return None
    deciding = next((it for it in values.get("analyses", ()) if it["name"] == values.get("decided_on")), None)
    endpoint, summaries = (deciding["endpoint"], deciding) if deciding else (settings.endpoint, judgement.inputs)
    population = deciding["population"] if deciding else getattr(settings, "population", None)
    arms = [_on(names.arm(settings.treated), summaries[TREATED]), _on(names.arm(settings.control), summaries[CONTROL])]
    effect = effect_in_sentence(values["effect"], protocol.endpoints[endpoint].unit)
    if effect and (factors := adjusted_for(settings.comparisons[deciding["name"] if deciding else OWN], protocol)):
        effect = f"adjusted for {factors}, {effect}"
    subject = protocol.names.endpoint(endpoint) + (f", in {names.population(population)}" if population else "")
    if "clusters" in values:
        arms = [f"{it} ({_sites(values, side)} sites)" for it, side in zip(arms, (TREATED, CONTROL), strict=True)]
    found = f"{subject}: {' against '.join(arms)}{f'; {effect}' if effect else ''}."
    found = " ".join([found, *site_remarks(values, protocol)])
    if not settings.noninferiority:
        return f"{found} {_against_boundary(judgement, 'benefit')}."
    margin = settings.noninferiority.for_readers(protocol, endpoint, settings.treated, settings.control)
    superior = {"benefit": ", and so is that for superiority", NONINFERIOR: "; superiority is not shown"}
    verdict = _against_boundary(judgement, "non-inferiority") + superior.get(judgement.verdict, "")
    return f"{found} {margin} {verdict}. {per_protocol_in_words(values['per_protocol'], values['bound'])}"


def _sites(values: Mapping[str, Any], side: str) -> str:
    counted, missing = values["clusters"][side], len(values.get(WITHOUT_OUTCOMES, {}).get(side, ()))
    return f"{counted:,} of {counted + missing:,}" if missing else f"{counted:,}"


def adjusted_for(analysis: TwoArmAnalysis, protocol: Protocol) -> str:
    """Each arm's figure is raw, so an adjusted effect may even have the other sign."""
    return " and ".join(map(protocol.names.in_sentence.field, dict.fromkeys([*analysis.adjust_for, *analysis.strata])))


def _on(arm: str, summary: Mapping[str, Any]) -> str:
    if "events" in summary:
        return count_on(arm, summary["events"], summary["n"])
    mean = "" if summary.get("mean") is None else f"mean {three_figures(summary['mean'])} in "
    return f"{mean}{summary['n']:,} on {arm}"


def _against_boundary(judgement: Judgement, aim: str) -> str:
    z, bound, futility = (judgement.values[key] for key in ("z", "bound", "futility_bound"))
    if judgement.verdict == "futility":
        return f"At z = {beside(z, futility)}, the boundary for futility ({futility:.3f}) is crossed"
    if z < 0 and judgement.thresholds.get("sided") == 2:
        bound = judgement.values.get("whole_bound", bound)  # that for harm takes no share of alpha
    if bound is None:
        return f"There is no boundary at this analysis (z = {z:.3f})"
    edge = copysign(bound, z) if judgement.thresholds.get("sided") == 2 else bound
    crossed = "crossed" if judgement.verdict in ("benefit", NONINFERIOR, "harm") else "not crossed"
    return f"At z = {beside(z, edge)}, the boundary for {'harm' if edge < 0 else aim} ({edge:.3f}) is {crossed}"
