"""What a reader must know about a fit that converged."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist

import numpy as np

from trialwatch.stats.population.data import Floats, Population
from trialwatch.stats.population.result import Fit
from trialwatch.stats.population.rises import rise_after_boluses
from trialwatch.stats.population.usable import counted, first_of, who

_IMPRECISE = 0.5
_SHRUNK = 0.3  # Savic and Karlsson (2009)
_IN_THE_FALL = 20  # samples; a rule of thumb


def doubts_of_design(fit: Fit, data: Population) -> Iterator[str]:
    """Where these doses and samples do not suit the model."""
    if seen := rise_after_boluses(data):
        yield f"Check the route: {seen}, as if the drug were absorbed. If it is, every estimate is wrong."
    for name in ("km", "kss"):
        if name in fit.parameters and not fit.parameters[name].fixed:
            caught = np.sum(fit.used & ~data.below_limit & (fit.predictions < 2 * fit.individual[name][:, None]))
            if caught < _IN_THE_FALL:
                yield (
                    f"Do not rely on {name} or its interval, which may miss the true value. Few quantified samples "
                    f"catch the fall at the end of saturation: {caught} predicted to be under twice {name}. "
                    f"Sample later or at lower doses, or fix {name} from other knowledge."
                )


def outliers(fit: Fit, data: Population, weighted: Floats) -> Iterator[str]:
    """One slip of units or of a decimal point can move every estimate. Chance alone seldom goes so far."""
    measured = fit.used & ~data.below_limit
    # Under proportional error no sample, however low, is many deviations below its prediction.
    tenfold = (weighted < -3) & (data.observed > 0) & (data.observed < fit.predictions / 10)
    far = measured & ((np.abs(weighted) > _extreme(measured.sum())) | (tenfold & (fit.error.additive == 0)))
    if far.any():
        yield (
            f"Far from the fitted curves: {counted(far)}, the first of {first_of(data, far)}. "
            "Check the values, times and doses, or try another error model."
        )
    spreads = np.sqrt(np.diag(fit.omega))
    for name, etas, spread in zip(fit.specification.random, fit.etas.T, spreads, strict=True):
        if unusual := who(data, np.abs(etas) > spread * _extreme(fit.etas.size)):
            yield f"Far from everyone else in {name}: {unusual}. Check the doses and concentrations, and their units."


def _extreme(count: int) -> float:
    return -NormalDist().inv_cdf(0.0025 / count)


def remarks_on(fit: Fit, rivals: Sequence[Mapping[str, float]], can_flip: bool) -> Iterator[str]:
    """`rivals` are the typical values at the ends of other searches that fit about as well."""
    for name, variance in fit.variances.items():
        if not variance.value:
            yield (
                f"The variability of {name} went to zero: these data show none, which does not prove that there is "
                f"none. The fit is that of the model without it, so {name} differs between participants only by "
                "covariates."
            )
    for term, spread in fit.residual.items():
        if not spread.value:
            yield f"The {term} part of the error went to zero. The fit is that of the model without it."
    if loose := [name for name, it in fit.parameters.items() if it.se and it.se > _IMPRECISE * it.value]:
        yield f"Poorly determined, with a standard error over half the estimate: {', '.join(loose)}."
    if shrunk := [name for name, share in fit.shrinkage.items() if share > _SHRUNK]:
        yield (
            f"Shrinkage is over {_SHRUNK:.0%} for {', '.join(shrunk)}: participants' own values, and exposures "
            "predicted from them, lie closer to the typical value than the true ones do."
        )
    for rival in rivals:
        apart = [
            f"{name} {rival[name] / fit.specification.scale_of(name):.3g}"
            for name, it in fit.parameters.items()
            if it.low is not None and it.high is not None and not it.low <= rival[name] <= it.high
        ]
        if apart:
            yield (
                f"Another solution fits about as well, with {', '.join(apart)}. "
                "Fix a parameter from other knowledge to choose between them."
            )
            break
    if can_flip and "q" in fit.parameters:
        yield (
            "Oral doses alone cannot tell the rate of absorption from those of distribution and elimination: other "
            "values of ka, v1, q and v2 give the same typical curve. cl is the same in all of them."
        )
    elif can_flip:
        cl, v, ka = (fit.parameters[name].value for name in ("cl", "v", "ka"))
        yield (
            f"Absorption is taken to be {'faster' if ka > cl / v else 'slower'} than elimination. Oral doses alone "
            f"cannot show that: ka {cl / v:.3g} and v {cl / ka:.3g} give the same typical curve. "
            "For that solution, give those as starting values."
        )
