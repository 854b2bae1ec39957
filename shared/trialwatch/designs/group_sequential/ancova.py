"""ANCOVA at a look. Participants add to exact sums, so what is saved does not grow with their number."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from trialwatch.designs.group_sequential.data import SCALE, TOTAL, AnalysisData, pair_at
from trialwatch.stats.contrast import Contrast
from trialwatch.stats.covariance import adjusted_difference, within_strata
from trialwatch.stats.means import z_of_t


def ancova(data: AnalysisData) -> tuple[Contrast, dict[str, Any]]:
    """Each stratum has an intercept of its own. The columns are the outcome, the arm, and the covariates."""
    products, strata = Counter[tuple[int, int]](), defaultdict[str, Counter[int]](Counter)
    for (_, _, stratum, kind, number), amount in data.sums:
        if kind == TOTAL:
            strata[stratum][int(number or 0)] += amount
        else:
            products[pair_at(int(number or 0))] += amount
    width = max(max(pair) for pair in products) + 1
    totals = [[sums[place] for place in range(width + 1)] for sums in strata.values() if sums[0]]
    n = sum(sample.n for sample in data.overall)
    fit, df = adjusted_difference(within_strata(products, totals, width) / SCALE**2, n - len(totals))
    return replace(fit, z=float(z_of_t(fit.z, df))), {"t": fit.z, "df": df}
