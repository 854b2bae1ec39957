"""Randomises a factorial trial in which some randomisations are kept to a population."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from trialwatch.protocol.allocation import AllocationSettings
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.comparative.allocation import Array, allocate
from trialwatch.simulation.comparative.participants import belongs


def allocate_in_parts(
    protocol: Protocol, baseline: Mapping[str, Array], site: Array, uniforms: Array, is_open: Array | None
) -> Array:
    """As `allocate`. Those who enter the same randomisations share no cell with the rest, so are a trial apart."""
    assert protocol.factorial
    kept = {n: belongs(protocol, it.population, baseline) for n, it in protocol.randomisations.items() if it.population}
    settings, arm = protocol.allocation or AllocationSettings(method="simple"), np.zeros(uniforms.shape, np.int8)
    for enters in product((True, False), repeat=len(kept)):
        members = np.all([it == wanted for it, wanted in zip(kept.values(), enters, strict=True)], axis=0)
        if not members.any():
            continue
        left_out = {name for name, it in zip(kept, enters, strict=True) if not it}
        shares = protocol.factorial.shares_within(protocol.randomisations.keys() - left_out)
        shares = {cell: it for cell, it in shares.items() if it}
        cells = np.array([protocol.arms.index(it) for it in shares], np.int8)
        allocation = settings.model_copy(update={"ratio": [*shares.values()]})
        part = protocol.model_copy(update={"arms": [*shares], "randomisations": {}, "allocation": allocation})
        # Members come first, in their order. Whoever else fills up a row comes too late to affect them.
        order = np.argsort(~members, axis=1, kind="stable")[:, : members.sum(axis=1).max()]
        at = np.arange(len(order))[:, None], order
        theirs = None if is_open is None else is_open[cells][:, at[0], order]
        if theirs is not None:
            theirs |= ~theirs.any(axis=0)
        drawn = allocate(part, {name: it[at] for name, it in baseline.items()}, site[at], uniforms[at], theirs)
        arm[at] = np.where(members[at], cells[drawn], arm[at])
    return arm
