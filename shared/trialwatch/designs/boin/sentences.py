"""Sentences that the reasons of escalation, expansion and `boin12` share."""

from trialwatch.rules.wording import beside, percent
from trialwatch.stats.boin import chance_above


def toxicity_sentence(toxicities: int, n: int, limit: float, cutoff: float) -> str:
    chance = beside(chance_above(limit, toxicities, n), cutoff)
    return f"{toxicities} of {n} give Pr(rate > {percent(limit)}) = {chance}, against a cut-off of {cutoff:g}"


def tolerated(mtd: int | None) -> str:
    if mtd is None:
        return "There is no maximum tolerated dose: nobody can be evaluated at a dose that is not eliminated."
    return f"The maximum tolerated dose is {mtd}."
