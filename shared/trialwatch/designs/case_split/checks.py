"""Settings of `case_split` that are valid, but may not do what was meant."""

from collections.abc import Iterator

from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.reach.looks import barred_looks

_USUAL_ALPHA = 0.0255  # one-sided 2.5%, with room for cut-offs that were rounded


def warnings(settings: SplitSettings, protocol: Protocol) -> Iterator[Problem]:
    model = settings.model(ratio := settings.planned_ratio(protocol))
    idle = [it.size for it in settings.stages if it.efficacy and model.most_for_benefit(it.size, it.efficacy) is None]
    why = "even a split with no case on vaccine would not pass; look later, or ease the cut-off"
    yield from barred_looks("efficacy", "show benefit", settings.looks, idle, why)
    if (error_rate := settings.error_rate(ratio)) > _USUAL_ALPHA:
        yield Problem(
            ("efficacy",),
            f"finds benefit in {error_rate:.2%} of trials whose true efficacy is just `min_efficacy`, if futility is "
            "not obeyed; the usual limit is 2.5%, so check the cut-offs",
        )
    if not (protocol.allocation or settings.ratio or settings.uses_person_time(protocol)):
        yield Problem(("ratio",), "is taken to be 1, as there is no `allocation`; give it, since efficacy rests on it")
