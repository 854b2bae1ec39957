"""Restricted mean survival: the area under the Kaplan-Meier curve up to a horizon."""

from math import sqrt

import numpy as np

from trialwatch.stats.crossing import Floats
from trialwatch.stats.imputation import Mask
from trialwatch.stats.pooling import Estimate


def restricted_mean(times: Floats, events: Mask, horizon: float) -> Estimate | None:
    """With Greenwood's variance. None if follow-up ends before the horizon, unless the curve had reached 0."""
    moments, moment = np.unique(times, return_inverse=True)
    ended, at_risk = np.bincount(moment, events), np.bincount(moment)[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - ended / at_risk)
    if moments[-1] < horizon and surviving[-1] > 0:
        return None
    edges = np.append(np.minimum(moments, horizon), horizon)
    area_after = (surviving * np.diff(edges))[::-1].cumsum()[::-1]
    variance = area_after**2 @ (ended / (at_risk * np.maximum(at_risk - ended, 1)))
    return Estimate(float(edges[0] + area_after[0]), sqrt(variance))
