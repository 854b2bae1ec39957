"""Sentences that every dose rule uses."""

from collections.abc import Iterable
from dataclasses import replace

from trialwatch.conduct.drivers.doses.memory import Cut
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.wording import beside, percent
from trialwatch.stats.beta import UNIFORM


def advises(dose: int) -> str:
    """Never an instruction, since a person may choose another dose and the decision is read long afterwards."""
    return f"The rule advises dose {dose}"


def listed(doses: Iterable[int]) -> str:
    return " or ".join(map(str, sorted(set(doses))))


def with_caveats(judgement: Judgement, cut: Cut) -> Judgement:
    """Says where the sites have departed from the doses chosen."""
    look, said = cut.look, [judgement.reason]
    cohort = cut.patients[look.start : look.stop] if cut.size else ()
    if strays := [patient.dose for patient in cohort if patient.dose not in (0, cut.current)]:
        said.append(f"The data of {len(strays)} given dose {listed(strays)} count, but not towards the cohort.")
    if look.planned not in (None, cut.current) and sum(it.dose == cut.current for it in cohort) >= cut.size > 0:
        said.append(f"This cohort was given dose {cut.current} in place of dose {look.planned}.")
    if "mtd" in judgement.values and cut.passed_over:
        said.append(f"No whole cohort has had dose {listed(cut.passed_over)}, so it cannot be selected.")
    return replace(judgement, reason=" ".join(said))


def move_between(current: int, following: int) -> str:
    return "stay" if following == current else "escalate" if following > current else "deescalate"


def toxicity_sentence(toxicities: int, n: int, limit: float, cutoff: float) -> str:
    chance = beside(UNIFORM.after(toxicities, n).above(limit), cutoff)
    return f"{toxicities} of {n} give Pr(rate > {percent(limit)}) = {chance}, against a cut-off of {cutoff:g}"
