"""The verdicts of `stats.beta` for arrays of counts, exactly as it would give them one by one."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from trialwatch.stats.beta import Beta, excess_is_likelier_than

Counts = NDArray[np.integer]
Floats = NDArray[np.float64]

_GRIDS = (2, 12, 64, 384)  # points in each round of bounds; a round settles most of what the last one left open
_POINTS_AT_ONCE = 500_000
_ROUNDING = 1e-8  # a bound this near the cut-off settles nothing, as the quadrature is no more exact


def probabilities_above(prior: Beta, events: Counts, n: Counts, rate: float) -> Floats:
    """`Beta.above` after each of these counts. Simulated counts repeat, so each is worked out once."""
    base = int(n.max(initial=0)) + 1
    cases, case_of = np.unique(n.astype(np.int64) * base + events, return_inverse=True)
    sizes, counts = np.divmod(cases, base)
    found = np.asarray(special.betainc(prior.b + sizes - counts, prior.a + counts, 1 - rate), dtype=np.float64)
    return found[case_of].reshape(n.shape)


def excesses_likelier_than(
    prior: Beta, first: tuple[Counts, Counts], second: tuple[Counts, Counts], margin: float, cutoff: float
) -> NDArray[np.bool_]:
    """Whether Pr(first rate > second rate + margin) passes `cutoff`. Each is a pair of flat arrays: events, and n.

    Lower and upper sums on ever finer grids settle nearly every case, and quadrature decides the rest.
    """
    cases, case_of = np.unique(np.column_stack([*first, *second]), axis=0, return_inverse=True)
    events, sizes = cases[:, 0::2], cases[:, 1::2]
    a, b = prior.a + events, prior.b + sizes - events
    passes, unsettled = np.zeros(len(cases), dtype=bool), np.arange(len(cases))
    for points in _GRIDS:
        parts = np.array_split(unsettled, len(unsettled) * points // _POINTS_AT_ONCE + 1)
        low, high = np.hstack([_bounds(a[part], b[part], margin, points) for part in parts])
        passes[unsettled] = low > cutoff + _ROUNDING
        unsettled = unsettled[~passes[unsettled] & (high >= cutoff - _ROUNDING)]
    for case in unsettled:
        one, other = map(Beta, a[case].tolist(), b[case].tolist())
        passes[case] = excess_is_likelier_than(one, other, margin, cutoff)
    return passes[case_of.ravel()]


def _bounds(a: Floats, b: Floats, margin: float, points: int) -> Floats:
    """Two rows that enclose the probability. `a` and `b` have a column for each of the two posteriors.

    The chance that the first rate clears the second falls as the second rises, so on any grid its values at the ends
    of a step bound it within the step. The grid is laid where the two posteriors overlap, only to make them tight.
    """
    means = a / (a + b)
    precisions = (a + b + 1) / (means * (1 - means))
    precision = precisions.sum(axis=1, keepdims=True)
    centre = ((means - (margin, 0)) * precisions).sum(axis=1, keepdims=True) / precision
    offsets = special.ndtri((np.arange(points) + 0.5) / points)
    grid = np.clip(centre + offsets * np.sqrt(2 / precision), 0, 1)
    below = special.betainc(a[:, 1:], b[:, 1:], grid)
    clears = special.betainc(b[:, :1], a[:, :1], 1 - np.minimum(grid + margin, 1))
    steps = np.diff(below, axis=1, prepend=0, append=1)
    return np.array([(steps[:, :-1] * clears).sum(axis=1), steps[:, 0] + (steps[:, 1:] * clears).sum(axis=1)])
