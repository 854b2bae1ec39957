"""The faults of a protocol that has `randomisations`."""

from collections.abc import Iterator
from math import prod

from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.factorial import AND, MOST_CELLS, Factorial, Randomisation, outside
from trialwatch.protocol.model import AnalysisSettings, Protocol, RuleSettings, arms_named_by
from trialwatch.protocol.problems import Problem, not_among

_LONGEST_LABEL = 200
_TAKEN = (SITE, "arm", "code", "dose", "participant", "enrolled_at")  # a table's columns go by these names too


def check_randomisations(protocol: Protocol) -> Iterator[Problem]:
    """Until these are put right, the cells mean nothing, and nothing else can be checked."""
    if (factorial := protocol.factorial) is None:
        return
    for section in sorted(protocol.model_fields_set & {"arms", "doses"}):
        yield Problem((section,), "cannot be given with `randomisations`, which have their own arms; remove it")
    if len(factorial.randomisations) < 2:
        yield Problem(("randomisations",), "needs two or more; for one, write `arms`")
    elif (cells := prod(map(len, factorial.levels.values()))) > MOST_CELLS:
        yield Problem(("randomisations",), f"make {cells:,} cells, which is over the limit of {MOST_CELLS}")
    elif max(map(len, factorial.cells)) > _LONGEST_LABEL:
        yield Problem(("randomisations",), f"make cells with names of over {_LONGEST_LABEL} characters; shorten them")
    if protocol.allocation and "ratio" in protocol.allocation.model_fields_set:
        yield Problem(("allocation", "ratio"), "belongs to each of the `randomisations`; move it there")
    if protocol.allocation and protocol.allocation.method == "minimal_sufficient_balance":
        yield Problem(("allocation", "method"), "votes between two arms, so it cannot balance cells; use minimisation")
    used = {outside(name).casefold() for name in factorial.randomisations}
    for name, it in factorial.randomisations.items():
        yield from (problem.under("randomisations", name) for problem in _check_one(name, it, protocol))
        for key, arm in [*(("arms", arm) for arm in it.arms), *(("pooled", arm) for arm in it.pooled)]:
            if arm.casefold() in used:
                advice = f"give each a name of its own, as in 'no {name}'"
                yield Problem(("randomisations", name, key), f"{arm} is also the name of another arm; {advice}")
            elif AND in arm:
                yield Problem(("randomisations", name, key), f"{arm} would be taken for a cell; write it without +")
            used.add(arm.casefold())


def _check_one(name: str, randomisation: Randomisation, protocol: Protocol) -> Iterator[Problem]:
    arms, ratio, allocation = randomisation.arms, randomisation.ratio, protocol.allocation
    if name in (*protocol.baseline, *protocol.endpoints, *_TAKEN):
        yield Problem((), "is also the name of a baseline field, an endpoint or a column; give it another")
    if ratio is not None and len(ratio) != len(arms):
        yield Problem(("ratio",), f"should give one number for each of the {len(arms)} arms")
    elif ratio and len(set(ratio)) > 1 and allocation and allocation.method == "minimisation":
        yield Problem(("ratio",), "does not apply to minimisation, which makes the cells equal; use blocks")
    for pool, pooled in randomisation.pooled.items():
        yield from (Problem(("pooled", pool), not_among(it, "an arm", arms)) for it in pooled if it not in arms)
    yield from protocol.check_population("population", randomisation.population)
    if allocation and randomisation.optional and not randomisation.population:
        yield Problem(("optional",), "does not tell `allocation` whom to leave out; give a `population` instead")


def check_margins(settings: RuleSettings | AnalysisSettings, factorial: Factorial | None) -> Iterator[Problem]:
    if factorial:
        yield from factorial.check_named(arms_named_by(settings), settings.randomisation)
        if isinstance(settings, RuleSettings) and settings.sets_weights:
            yield Problem(("kind",), "sets allocation weights, which would tie one randomisation to another; remove it")
    elif settings.randomisation:
        yield Problem(("randomisation",), "applies only to a trial with `randomisations`; remove it")
