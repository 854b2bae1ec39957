"""What `trialwatch check` prints, for comparing with the trial's plan."""

from collections.abc import Iterator

from trialwatch.designs.group_sequential.settings import OWN
from trialwatch.designs.group_sequential.words import TESTS, family_name
from trialwatch.designs.multi_arm.schedule import Schedule, SharedBounds
from trialwatch.rules import Table


def planned_tables(schedule: Schedule) -> Iterator[Table]:
    settings, protocol, names = schedule.settings, schedule.protocol, schedule.protocol.names.in_sentence
    test = schedule.pairs[settings.treated[0]].comparisons[OWN].test_for(protocol.endpoints[settings.endpoint])
    unit = "control events" if settings.counts_events(protocol) else "controls"
    header = ["analysis", unit, "information fraction", "z boundary", "cumulative alpha", "futility"]
    looks, rows, width = list[SharedBounds](), list[list[object]](), len(header) - (settings.futility is None)
    for size, fraction in zip(settings.looks, settings.fractions, strict=True):
        looks.append(look := schedule.look_at(looks, size))
        bound, futility = ("" if it is None else f"{it:.4f}" for it in (look.bound, look.futility_bound))
        rows.append(
            [len(looks), size, f"{fraction:.3f}", bound, f"{schedule.alpha_spent(looks):.5f}", futility][:width]
        )
    family, sides = settings.boundary.family, "two-sided" if settings.boundary.sided == 2 else "one-sided"
    title = f"{family_name(family) if family else 'Printed'} stopping boundaries for each arm, {sides}"
    yield Table(f"{title}, for {names.endpoint(settings.endpoint)} ({TESTS[test]})", header[:width], rows)
    arms = ", ".join(map(names.arm, settings.treated))
    spent = f"a {sides} family-wise alpha of {schedule.alpha_spent(looks):.5f}"
    yield Table(f"These boundaries spend {spent} on the comparisons with {names.arm(settings.control)} of: {arms}.")
    if why := settings.why_independent(protocol):
        yield Table(f"They take the arms as independent, which errs on the safe side, because {why}.")
    else:
        shares = settings.shares_in(protocol)
        ratio = ":".join(str(shares[arm]) for arm in (*settings.treated, settings.control))
        yield Table(f"They assume that these arms are allocated {ratio}, with the control last.")
    if settings.boundary.alpha and (settings.spare_arms or settings.added):
        each = f"a {sides} alpha of {settings.boundary.alpha * settings.alpha_each * schedule.share:.5f}"
        yield Table(f"An arm that is added has {each}, spent as its concurrent controls come in.")
