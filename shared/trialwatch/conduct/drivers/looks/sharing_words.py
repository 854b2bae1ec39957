"""How a graph of hypotheses, and a rule's place in it, are shown."""

from collections.abc import Callable, Iterator
from math import isfinite
from typing import Any

from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.names import Names
from trialwatch.rules.judgement import Table
from trialwatch.rules.looks import LookDesign


def holding(family: Hypotheses, rule: str, share: float, *, settled: bool) -> str:
    said = f"It holds {family.level(share)}" + ("" if share else ", so it cannot reject its hypothesis yet")
    more = not settled and share < family.share_of(rule, family.rules)
    return (
        f"{said}; its analyses are tested again if it is passed {'more' if share else 'some'}." if more else f"{said}."
    )


def passes_to(family: Hypotheses, rule: str, names: Names) -> str:
    takers = sorted((name, part) for name, part in family.passes.get(rule, {}).items() if part)
    return (
        "; ".join(f"{'all' if it == 1 else f'{100 * it:g}%'} to {names.rule(name)}" for name, it in takers) or "nothing"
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
