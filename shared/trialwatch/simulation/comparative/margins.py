"""The participants of a factorial trial, as a rule on one margin sees them."""

from dataclasses import replace
from functools import reduce

import numpy as np

from trialwatch.protocol.model import Protocol, RuleSettings, arms_named_by
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants


def seen_by(people: Participants, settings: RuleSettings, protocol: Protocol) -> Participants:
    """`protocol` is the rule's own. Whoever is not concurrent in a comparison of two arms is put on neither."""
    if (margin := protocol.margin) is None:
        return people
    named = tuple(it for names in arms_named_by(settings).values() for it in names)
    compared = named if len(named) == 2 else ()
    return people.remember((str(margin.pooling), compared), lambda: _translated(people, protocol, compared))


def _translated(people: Participants, protocol: Protocol, compared: tuple[str, ...]) -> Participants:
    assert protocol.margin
    margin, cells, nowhere = protocol.margin, people.protocol.arms, len(protocol.arms)
    never = np.full(len(people), NEVER)

    def closed_at(arm: str, among: list[str]) -> Array:
        moments = (people.arm_closed_at.get(it, never) for it in among if margin.arm_of(it) == arm)
        return reduce(np.maximum, moments)

    places = [protocol.arms.index(it) if it in protocol.arms else nowhere for it in map(margin.arm_of, cells)]
    arm, baseline = np.array(places, np.int8).take(people.arm), dict(people.baseline)
    for name in margin.others_of(cells[0]):
        levels = margin.factorial.levels[name]
        baseline[name] = np.array([levels.index(margin.others_of(it)[name]) for it in cells]).take(people.arm)
    if not people.arm_closed_at:
        return replace(people, protocol=protocol, arm=arm, baseline=baseline)
    if compared:
        rows = ([it for it in cells if margin.others_of(it) == margin.others_of(cell)] for cell in cells)
        until = np.stack([np.minimum(*(closed_at(it, row) for it in compared)) for row in rows], axis=1)
        arm = np.where(people.enrolled_at > np.take_along_axis(until, people.arm, axis=1), nowhere, arm)
    closures = {it: closed_at(it, cells) for it in protocol.arms}
    stopped_at = np.sort([*closures.values()], axis=0)[-2]  # when one arm at most is left
    return replace(
        people,
        protocol=protocol,
        arm=arm,
        baseline=baseline,
        arm_closed_at=closures,
        full_at=np.minimum(people.full_at, stopped_at),
        ended_early_at=np.minimum(people.ended_early_at, stopped_at),
    )
