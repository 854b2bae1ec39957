"""Several arms against one control are sized as one of them is, under the bounds that they share."""

from trialwatch.cli.commands.sample_size.plan import Plan
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.boundaries import Boundary
from trialwatch.stats.many_to_one import ManyToOne
from trialwatch.stats.sequential_design import Design

_MOST_ARMS, _MOST_LOOKS = 10, 10


def for_each_arm(plan: Plan, design: Design | None) -> Design:
    """`design` is what the options would give for one treated arm."""
    if not 1 <= plan.treated_arms <= _MOST_ARMS:
        raise InvalidInput(f"--treated-arms: should be from 1 to {_MOST_ARMS}")
    if plan.futility:
        raise InvalidInput("--futility cannot be sized with --treated-arms; size without it, and then simulate")
    design = design or Design((1.0,), plan.sided, Boundary("pocock", plan.alpha, plan.sided))
    if len(design.fractions) > _MOST_LOOKS:
        raise InvalidInput(f"--looks: give at most {_MOST_LOOKS} with --treated-arms")
    assert isinstance(design.efficacy, Boundary)
    bounds = ManyToOne.sharing(1, [plan.ratio] * plan.treated_arms).bounds(design.efficacy, design.fractions)
    return Design(design.fractions, plan.sided, tuple(bounds))
