"""Terms ranked by how much commoner they are on one arm than on its control."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from trialwatch.plots.risk_differences import Risks, risk_difference_plot
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import plain_term
from trialwatch.reports.document import Block, Heading, Table, Text
from trialwatch.reports.safety.emergent import events_of
from trialwatch.reports.safety.population import Population
from trialwatch.reports.safety.profile import Profile
from trialwatch.reports.safety.terms import Terms
from trialwatch.reports.wording import AS_IF_INDEPENDENT, column_heading, share
from trialwatch.stats.proportions import newcombe

_PLOTTED = 20
_SOUNDS_LIKE_CONTROL = ("placebo", "control", "sham", "usual", "standard")
_NOT_ADJUSTED = (
    "The intervals are not adjusted for multiplicity: among many terms, some will exclude zero by chance alone. "
    "They take no account of time at risk. The ranking shows where to look, and tests nothing."
)


@dataclass(frozen=True, slots=True)
class Ranking:
    arms: tuple[str, str]  # the treated arm, and its control
    sizes: tuple[int, int]
    terms: list[tuple[int, int, Risks]]  # with the number affected on each arm; the greatest excess first
    not_concurrent: int  # left out, as they could not have been randomised to both arms


def controls_of(protocol: Protocol) -> tuple[list[str], bool]:
    """The arms with which the others are compared, and whether the protocol says that they are controls."""
    named = {getattr(it, "control", None) for it in (*protocol.rules.values(), *protocol.analyses.values())}
    if factorial := protocol.factorial:  # a cell is a control if each of its arms is
        named |= {cell for cell in factorial.cells if named.issuperset(factorial.arms_of(cell).values())}
    if declared := [arm for arm in protocol.arms if arm in named]:
        return declared, True
    likely = [arm for arm in protocol.arms if any(word in arm.casefold() for word in _SOUNDS_LIKE_CONTROL)]
    return [*likely, *protocol.arms][:1], False


def rankings(population: Population) -> list[Ranking]:
    arms, (controls, _) = population.protocol.arms, controls_of(population.protocol)
    pairs = [(arm, it) for index, it in enumerate(controls) for arm in arms if arm not in controls[: index + 1]]
    return [_rank(population, pair) for pair in pairs] if population.by_group else []


def risk_differences(population: Population) -> Iterator[Block]:
    if not (events_of(population) and (ranked := rankings(population))):
        return
    yield Text(_NOT_ADJUSTED, stressed=True)
    if population.protocol.clusters:
        yield Text(AS_IF_INDEPENDENT, stressed=True)
    controls, declared = controls_of(population.protocol)
    label = population.protocol.names.arm
    if not declared:
        yield Text(f"No rule or analysis names a control, so each arm is compared with {label(controls[0])}.")
    for named in ranked:
        ranking = replace(named, arms=(label(named.arms[0]), label(named.arms[1])))
        yield Heading(" against ".join(ranking.arms))
        if ranking.not_concurrent:
            yield Text(f"Left out, as both arms were not open when they were randomised: {ranking.not_concurrent:,}.")
        if ranking.terms:
            yield from (_plot(ranking, population.protocol), _table(ranking))
        else:
            yield Text("Neither arm has a treatment-emergent event." if all(ranking.sizes) else "An arm is empty.")


def _rank(population: Population, arms: tuple[str, str]) -> Ranking:
    columns = [dict(population.columns[:-1]).get(population.heading_of(arm), ()) for arm in arms]
    groups = [[it for it in people if not set(arms) & set(population.missed.get(it.id, ()))] for people in columns]
    n_1, n_0 = map(len, groups)
    on_1, on_0 = (Counter(term for it in group for term in _terms_of(it)) for group in groups)
    names = Terms(events_of(population)).names
    # In whole numbers, so that equal differences tie.
    order = sorted(on_1 | on_0 if n_1 and n_0 else (), key=lambda term: (on_0[term] * n_1 - on_1[term] * n_0, term))
    counts = [(names[term], on_1[term], on_0[term]) for term in order]
    terms = [(a, c, Risks(name, a / n_1, c / n_0, newcombe(a, n_1, c, n_0))) for name, a, c in counts]
    return Ranking(arms, (n_1, n_0), terms, sum(map(len, columns)) - n_1 - n_0)


def _terms_of(person: Profile) -> set[str]:
    return {plain_term(harm.event.term) for harm in person.emergent}


def _plot(ranking: Ranking, protocol: Protocol) -> Block:
    terms = [risks for *_, risks in ranking.terms]
    largest = sorted(terms, key=lambda it: -abs(it.difference))[:_PLOTTED]
    which = f"The {_PLOTTED} terms that differ most, either way, of {len(terms):,}" if terms[_PLOTTED:] else "Each term"
    description = f"{which}, with unadjusted 95% intervals. To the right of zero, a term is commoner on "
    shown = [it for it in terms if it in largest]
    return risk_difference_plot(
        [*map(protocol.names.arm, protocol.arms)], *ranking.arms, shown, f"{description}{ranking.arms[0]}."
    )


def _table(ranking: Ranking) -> Table:
    (treated, control), (n_1, n_0) = ranking.arms, ranking.sizes
    header = ["Term", *map(column_heading, ranking.arms, ranking.sizes), "Difference", "95% interval"]
    rows = [
        [it.term, share(a, n_1), share(c, n_0), _points(it.difference), " to ".join(map(_points, it.interval))]
        for a, c, it in ranking.terms
    ]
    note = "Differences are in percentage points. The intervals are Newcombe's, and not adjusted for multiplicity."
    return Table(f"Terms by risk difference: {treated} minus {control}", header, rows, note)


def _points(fraction: float) -> str:
    return f"{100 * fraction:+.1f}" if fraction else "0.0"
