"""Treatment-emergent adverse events: in all, and by organ class and term."""

from collections import Counter
from collections.abc import Iterator

from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_serious
from trialwatch.protocol.events import AdverseEvent
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.safety.population import Population
from trialwatch.reports.safety.terms import NO_CLASS, Place, Terms, class_of

KINDS = {
    "any": "Any event",
    "serious": "A serious event",
    "severe": "Grade 3 or worse",
    "related": "A related event",
    "fatal": "A fatal event",
}
_OF_TREATED = "Percentages are of the N treated in each column."


def kinds_of(event: AdverseEvent, related: bool = False) -> list[str]:
    tests = {
        "any": True,
        "serious": is_serious(event),
        "severe": (event.grade or 0) >= 3,
        "related": related,
        "fatal": is_fatal(event),
    }
    return [kind for kind, holds in tests.items() if holds]


def events_of(population: Population) -> list[AdverseEvent]:
    return [harm.event for person in population.everyone for harm in person.emergent]


def by_kind(population: Population) -> list[Counter[str]]:
    return population.tally(lambda it: (kind for harm in it.emergent for kind in kinds_of(*harm)))


def by_place(population: Population) -> list[Counter[Place]]:
    return population.tally(lambda it: (place for harm in it.emergent for place in Terms.places(harm.event)))


def emergent_events(population: Population) -> Iterator[Block]:
    yield Text(
        "An event is treatment-emergent unless it surely began before the first dose, so one with a partial date "
        f"counts if it could have followed it. {population.basis}".strip()
    )
    if events_of(population):
        yield _overview(population)
        yield _by_class_and_term(population)
    else:
        yield Text(f"No treatment-emergent event has been reported, in {len(population.everyone):,} treated.")
    yield from (Text(f"{what}: {count:,}.") for what, count in remarks(population).items() if count)


def remarks(population: Population) -> dict[str, int]:
    """All that the tables leave out, or have to assume."""
    events, treated, untreated = events_of(population), population.everyone, population.untreated
    assumed = sum(it.dose_assumed for it in treated) if population.shows_dosing else 0
    return {
        "Events that began before the first dose, which are not counted": sum(it.earlier for it in treated),
        "Participants who received no treatment, and are not counted": len(untreated),
        "Events in those participants": sum(it.earlier for it in untreated),
        "Events in people with no enrolment": sum(it.earlier + len(it.emergent) for it in population.unenrolled),
        "Participants with no dose reported, who are taken to be treated from enrolment": assumed,
        f'Events with no organ class, which are under "{NO_CLASS}"': sum(not class_of(it) for it in events),
        "Events with no grade, which are not counted as grade 3 or worse": sum(it.grade is None for it in events),
    }


def _overview(population: Population) -> Table:
    numbers = (f"{sum(len(person.emergent) for person in people):,}" for _, people in population.columns)
    rows = [*population.shares(by_kind(population), KINDS), ["Number of events", *numbers]]
    note = f"{_OF_TREATED} An event is related if the site or the sponsor says so, and until either has judged."
    return population.table("Treatment-emergent events in all", "Participants with", rows, note)


def _by_class_and_term(population: Population) -> Table:
    counts, rows = by_place(population), []
    for organ_class, labels in Terms(events_of(population)).outline(counts[-1]):
        rows += [[organ_class], *population.shares(counts, labels)]
    note = f"{_OF_TREATED} A participant counts once in a row. Terms and classes are as the sites' system coded them."
    return population.table("Participants with each event, by organ class and term", "Organ class and term", rows, note)
