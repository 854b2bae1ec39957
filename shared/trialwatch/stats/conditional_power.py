"""The chance that a running trial will end in benefit. A drift is E[Z] at information 1."""

from collections.abc import Sequence
from math import sqrt

from scipy.special import ndtr

from trialwatch.stats.crossing import Running, StageBounds, chance_of_upper_exit


def conditional_power(z: float, information: float, ahead: Sequence[StageBounds], drift: float) -> float:
    return chance_of_upper_exit(Running.start(drift, information=information, z=z), ahead)


def predictive_power(z: float, information: float, final_bound: float) -> float:
    """Conditional power at the last look alone, averaged over the drift's posterior from a flat prior."""
    return float(ndtr((z - final_bound * sqrt(information)) / sqrt(1 - information)))
