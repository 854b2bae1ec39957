"""How a graph of hypotheses, and a rule's place in it, are shown."""

from collections.abc import Callable, Iterator
from math import isfinite
from typing import Any

from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.names import Names
from trialwatch.protocol.text import some_of
from trialwatch.rules.judgement import Table
from trialwatch.rules.look_settings import EfficacySettings
from trialwatch.rules.looks import LookDesign


def holding(family: Hypotheses, rule: str, share: float, *, settled: bool) -> str:
    said = f"It holds {family.level(share)}" + ("" if share else ", so it cannot reject its hypothesis")
    more = not settled and share < family.share_of(rule, family.rules)
    return (
        f"{said}; its analyses are tested again if it is passed {'more' if share else 'some'}." if more else f"{said}."
    )


def passes_to(family: Hypotheses, rule: str, names: Names) -> str:
    takers = sorted((name, part) for name, part in family.passes.get(rule, {}).items() if part)
    return (
        "; ".join(f"{'all' if it == 1 else f'{100 * it:g}%'} to {names.rule(name)}" for name, it in takers) or "nothing"
    )


def chance_lost(family: Hypotheses, rule: str) -> str | None:
    """What the others lose if this rule's hypothesis is never rejected."""
    rest = [name for name in family.rules if name != rule]
    if untested := [f"rule {name}" for name in rest if not family.share_of(name, rest)]:
        return f"the chance of testing {some_of(untested)}"
    takers = [f"rule {name}" for name, part in sorted(family.passes.get(rule, {}).items()) if part]
    return f"the chance of passing its alpha to {some_of(takers)}" if takers else None


def cost_of_dropping(protocol: Protocol, rule: str) -> str | None:
    """Of a rule that tests several arms. It goes by the protocol alone, so anyone may read it."""
    family, settings = protocol.hypotheses, protocol.rules[rule]
    if family is None or rule not in family.rules or not isinstance(settings, EfficacySettings):
        return None
    if len(settings.treated_arms) < 2 or (lost := chance_lost(family, rule)) is None:
        return None
    # Events go on coming on a closed arm, which is still tested unless it has met a bound.
    when = "for futility or harm" if settings.counts_events(protocol) else "before then"
    return (
        f"Alpha passes from rule {rule} only once the hypothesis of every arm is rejected. "
        f"Dropping an arm {when} ends {lost}."
    )


def graph_tables(
    family: Hypotheses, rule: str, names: Names, design_at: Callable[[float], LookDesign[Any, Any]]
) -> Iterator[Table]:
    """They say nothing of results, so anyone may read them."""
    yield Table(
        f"The hypotheses that share {family.level(1)}",
        ["hypothesis", "alpha at the start", "once rejected, it passes"],
        [
            [names.rule(it), f"{family.alpha * family.share_of(it):.4g}", passes_to(family, it, names.in_sentence)]
            for it in family.rules
        ],
        numeric=False,
    )
    levels = sorted({*family.shares_open_to(rule).values()} - {0})
    if all(bounds := [design_at(share).benefit_bounds() for share in levels]):
        yield Table(
            "Its z boundaries for benefit, at each alpha that it can hold",
            ["alpha", *(f"analysis {number}" for number in range(1, len(bounds[0]) + 1))],
            [
                [f"{family.alpha * share:.4g}", *(f"{z:.4f}" if isfinite(z) else "none" for z in row)]
                for share, row in zip(levels, bounds, strict=True)
            ],
        )
    yield Table("What follows is for the whole alpha. Any boundaries for harm or futility apply whatever it holds.")
