"""How alike the arms turn out, and how well a site could guess the next one."""

from collections.abc import Iterator, Mapping

import numpy as np

from trialwatch.protocol.allocation import SITE, Factor
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.comparative.allocation import Array, Factors, target_shares
from trialwatch.simulation.simulator import Observed, Quantity

_SECTION = "Balance"


def balance(
    protocol: Protocol, baseline: Mapping[str, Array], site: Array, arm: Array, enrolled: Array
) -> Iterator[Observed]:
    """Takes what `allocate` takes and gives, and who was enrolled. Fields that allocation ignores are shown too."""
    shares = target_shares(protocol)
    if not (offered := shares > 0).all():  # in a factorial trial, it is of those who enter every randomisation
        shares, enrolled, arm = shares[offered], enrolled & offered[arm], (offered.cumsum() - 1)[arm]
    group = np.where(enrolled, arm, len(shares)).astype(np.intp)  # those not enrolled make one more group
    sizes = _sums(group, len(shares) + 1)[:, :-1]
    gap = Quantity(("balance", "arm_sizes"), "Gap between arm sizes", "mean", _SECTION)
    yield Observed(gap, _gap(sizes, shares))
    title = "Allocations that a site guesses, by naming the arm that it has had least"
    if not protocol.clusters:  # where a site knows them all
        yield Observed(
            Quantity(("balance", "guessed"), title, "percent", _SECTION), _guessed(site, arm, enrolled, shares)
        )

    declared = protocol.allocation.factors if protocol.allocation else {}
    names = [name for name in protocol.baseline if name in baseline and name != SITE]
    factors = Factors.of(protocol, {name: declared.get(name, Factor()) for name in [*names, SITE]}, baseline, site)
    mean, worst = zip(*(_level_gaps(levels, group, shares) for levels in factors.levels.values()), strict=True)
    yield _by_factor("mean_level", "Gap between arms within a level, on average", list(factors.levels), list(mean))
    yield _by_factor("worst_level", "Gap between arms within the worst level", list(factors.levels), list(worst))
    if numbers := [name for name in names if protocol.baseline[name].type == "number"]:
        differences = [_standardised_difference(baseline[name], group, sizes) for name in numbers]
        yield _by_factor("standardised_difference", "Standardised difference between arms", numbers, differences)


def _by_factor(key: str, title: str, names: list[str], columns: list[Array]) -> Observed:
    quantity = Quantity(("balance", key), title, "mean", _SECTION, "Factor", tuple(names))
    return Observed(quantity, np.stack(columns, axis=1))


def _sums(cells: Array, width: int, values: Array | None = None) -> Array:
    """(trials, width): how many participants are in each cell, or the total of their values."""
    flat = (cells + np.arange(len(cells))[:, None] * width).ravel()
    return np.bincount(flat, None if values is None else values.ravel(), len(cells) * width).reshape(-1, width)


def _gap(counts: Array, shares: Array) -> Array:
    """The most that an arm is over its share, plus the most that one is under. At 1:1, the difference in size."""
    return np.asarray(np.ptp(counts - counts.sum(axis=-1, keepdims=True) * shares, axis=-1))


def ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0))


def _level_gaps(levels: Array, group: Array, shares: Array) -> tuple[Array, Array]:
    """The mean gap over the levels that anyone has, and the largest."""
    width, groups = int(levels.max()) + 1, len(shares) + 1
    counts = _sums(levels.astype(np.intp) * groups + group, width * groups).reshape(-1, width, groups)[..., :-1]
    gaps = _gap(counts, shares)
    return ratio(gaps.sum(axis=1), counts.any(axis=2).sum(axis=1)), gaps.max(axis=1)


def _standardised_difference(values: Array, group: Array, sizes: Array) -> Array:
    """The widest difference between arms' means, over the pooled standard deviation within arms."""
    values, arms = values - values[:, :1], sizes.shape[1]
    totals, squares = (_sums(group, arms + 1, it)[:, :-1] for it in (values, values * values))
    means = ratio(totals, sizes)
    variance = ratio((squares - totals * means).sum(axis=1), sizes.sum(axis=1) - arms)
    return ratio(np.ptp(means, axis=1), np.sqrt(np.maximum(variance, 0)))


def _guessed(site: Array, arm: Array, enrolled: Array, shares: Array) -> Array:
    """The share guessed by sites that know only their own allocations. A tie among k arms is worth 1/k."""
    trials, sites = len(site), int(site.max()) + 1
    surplus, right = np.zeros((len(shares), trials * sites)), np.zeros(trials)
    first_cells, arms = np.arange(trials) * sites, np.arange(len(shares))[:, None]
    for where, given, present in zip(site.T.astype(np.intp), arm.T, enrolled.T, strict=True):
        cells, joined = first_cells + where, (given == arms) & present
        before = surplus.take(cells, axis=1)
        behind = before < before.min(axis=0) + 1e-9
        right += (behind & joined).any(axis=0) / behind.sum(axis=0)
        for row, after in zip(surplus, before + joined - shares[:, None] * present, strict=True):
            row[cells] = after
    return ratio(right, enrolled.sum(axis=1))
