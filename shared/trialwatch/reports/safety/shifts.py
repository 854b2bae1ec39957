"""Shift tables: where each participant's results stood at baseline, against the worst since the first dose."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Literal

from trialwatch.protocol.laboratory.normal_range import LEVELS, Level
from trialwatch.protocol.text import plain_term
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.safety.population import Population
from trialwatch.reports.safety.terms import spellings
from trialwatch.reports.wording import share

Direction = Literal["highest", "lowest"]
Move = tuple[str, Level | None, Level | None]  # a test's plain name; its level at baseline, and after the first dose

DIRECTIONS: tuple[Direction, ...] = ("highest", "lowest")
_NOTE = (
    "Each result is set against the normal range that came with it. Percentages are of the n with a usable result "
    "since the first dose. A shift that nobody made has no row."
)


def names_of(population: Population) -> dict[str, str]:
    """Of the tests that have any usable result, in alphabetical order."""
    return dict(sorted(spellings(it.test for person in population.everyone for it in person.shifts).items()))


def moves(population: Population, direction: Direction) -> list[Counter[Move]]:
    return population.tally(lambda it: ((plain_term(s.test), s.baseline, getattr(s, direction)) for s in it.shifts))


def unusable(population: Population) -> list[tuple[str, str, int, int]]:
    """Each test and fault, with the number of results and of participants."""
    found = [it for person in population.everyone for it in person.unusable]
    names = spellings(test for test, _, _ in found)
    results, people = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for test, fault, count in found:
        results[plain_term(test), fault] += count
        people[plain_term(test), fault] += 1
    return [(names[test], fault, count, people[test, fault]) for (test, fault), count in sorted(results.items())]


def shift_tables(population: Population) -> Iterator[Block]:
    if names := names_of(population):
        yield Text(f"The shift tables have vital signs as well as laboratory results. {population.basis}".strip())
        yield from (_shifts(population, names, direction) for direction in DIRECTIONS)
    if faults := unusable(population):
        rows = [[test, fault, f"{results:,}", f"{people:,}"] for test, fault, results, people in faults]
        header, note = ["Test", "Why", "Results", "Participants"], "The shift tables leave these out."
        yield Table("Results that could not be used", header, rows, note, numeric=False)
    if count := sum(person.results for person in (*population.untreated, *population.unenrolled)):
        yield Text(f"Results of people with no enrolment or no treatment, which are not counted: {count:,}.")


def _shifts(population: Population, names: dict[str, str], direction: Direction) -> Table:
    counts, rows = moves(population, direction), []
    for test, name in names.items():
        made = [move for move in product([test], (*LEVELS, None), LEVELS) if counts[-1][move]]
        sizes = [sum(column[move] for move in made) for column in counts]
        rows += [[name], ["n", *(f"{size:,}" for size in sizes)]]
        for move in made:
            label = f"{(move[1] or 'missing').capitalize()} to {move[2]}"
            rows.append([label, *map(share, (column[move] for column in counts), sizes)])
    return population.table(f"From baseline to the {direction} result since the first dose", "Shift", rows, _NOTE)
