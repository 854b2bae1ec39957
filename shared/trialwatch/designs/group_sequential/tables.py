"""What `trialwatch check` prints, for comparing with the trial's plan."""

from collections.abc import Iterator
from math import inf

from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.designs.group_sequential.words import TESTS, family_name
from trialwatch.protocol.clusters import FEWEST_SITES
from trialwatch.protocol.model import Protocol
from trialwatch.rules.judgement import Table
from trialwatch.rules.wording import percent


def planned_tables(settings: SequentialSettings, protocol: Protocol) -> Iterator[Table]:
    design, endpoint = settings.design, protocol.endpoints[settings.endpoint]
    names, family = protocol.names, settings.boundary.family
    sides = "two-sided" if design.sided == 2 else "one-sided"
    test = settings.comparisons[OWN].test_for(endpoint)
    unit = "events" if endpoint.type == "time_to_event" else "participants"
    header = [
        "analysis",
        unit,
        "information fraction",
        "z boundary",
        "cumulative alpha",
        *(["futility"] if design.futility else []),
    ]
    rows = [[look, *row][: len(header)] for look, row in enumerate(_rows(settings), 1)]
    title = f"{family_name(family) if family else 'Printed'} stopping boundaries, {sides}"
    yield Table(f"{title}, for {names.in_sentence.endpoint(settings.endpoint)} ({TESTS[test]})", header, rows)
    yield Table(f"These boundaries spend a {sides} alpha of {design.alpha_spent(design.planned):.5f}.")
    yield from map(Table, _of_the_test(settings, protocol))
    if protocol.clusters:
        yield Table(
            f"Sites are randomised. A verdict needs outcomes from {FEWEST_SITES} sites on each arm. Alpha is spent by "
            "the share of participants, which errs on the safe side while sites are still growing."
        )
    if design.drift and design.inflation:
        cost = f"{design.inflation:.4f} times the size of a fixed design"
        yield Table(f"The boundaries meet at a drift of {design.drift:.4f}, which needs {cost}.")
    if endpoint.type == "time_to_event":
        least = percent(settings.min_follow_up)
        yield Table(f"A verdict needs follow-up to the data cut-off that is {least} complete on each arm.")
    if settings.analyses:
        analyses = [
            [
                names.analysis(it.name),
                names.endpoint(it.endpoint),
                TESTS[it.test_for(protocol.endpoints[it.endpoint])],
                names.population(it.population or "all"),
                it.arms.replace("_", " "),
            ]
            for it in settings.analyses
        ]
        yield Table(
            "Further analyses, done at the same times",
            ["name", "endpoint", "test", "population", "arms"],
            analyses,
            numeric=False,
        )
    if final := settings.final:
        first, second = (f"\u201c{names.analysis(it or '')}\u201d" for it in (final.analysis, final.fallback))
        otherwise = f", or to {second} if its assumption fails at {final.assumption_level:g}"
        yield Table(f"The final boundary applies to {first}{otherwise if final.fallback else ''}.")


def _of_the_test(settings: SequentialSettings, protocol: Protocol) -> Iterator[str]:
    names, arms = protocol.names, (settings.treated, settings.control)
    if settings.noninferiority:
        yield settings.noninferiority.for_readers(protocol, settings.endpoint, *arms)
        yield "z tests that margin, as randomised, with the per-protocol result beside it."
        if settings.tests_superiority and not settings.is_among_hypotheses(protocol):
            lowered = ", as they would be with no binding futility" if settings.binding else ""
            yield f"Once non-inferiority is shown, superiority is tested at the same boundaries{lowered}."
    if settings.adjust_for:
        fields = ", ".join(map(names.in_sentence.field, settings.adjust_for))
        yield f"The test is adjusted for {fields}. Anyone who lacks a value is left out, and each analysis says so."
    for it in settings.analyses:
        if it.noninferiority:
            yield f"{names.analysis(it.name)}: {it.noninferiority.for_readers(protocol, it.endpoint, *arms)}"


def _rows(settings: SequentialSettings) -> Iterator[list[object]]:
    design = settings.design
    for size in sorted([*settings.looks, *(settings.safety_looks or ())]):
        information = size / settings.planned_size
        if size not in settings.looks:
            yield [size, f"{information:.3f}", "safety only", "", ""]
            continue
        so_far = design.planned[: settings.looks.index(size) + 1]
        futility = "" if so_far[-1].lower == -inf else f"{so_far[-1].lower:.4f}"
        yield [size, f"{information:.3f}", f"{so_far[-1].upper:.4f}", f"{design.alpha_spent(so_far):.5f}", futility]
