"""Which samples a fit can use, and what it must say about the rest."""

from collections.abc import Iterable

import numpy as np

from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.data import Dose, Flags, Population
from trialwatch.stats.population.residual_error import Measured, on_scale
from trialwatch.stats.population.specification import Specification


def usable_samples(specification: Specification, data: Population) -> tuple[Measured, list[str]]:
    error, observed, below = specification.error, data.observed, data.below_limit
    used, notes = data.mask.copy(), []
    if not np.isfinite(observed).all():
        raise NotEstimable(f"A concentration is not a number: {first_of(data, ~np.isfinite(observed))}.")
    if (below & (observed <= 0)).any() and specification.below_limit == "likelihood":
        raise NotEstimable(
            f"A sample is below a limit of quantification that is not above zero: "
            f"{first_of(data, below & (observed <= 0))}. Give the limit, or omit such samples."
        )

    # Where no drug can be, an error that scales with the prediction has no spread, and nor do zeros that were assumed.
    drugless = data.mask & ~_after_drug(data)
    if error in ("proportional", "log_additive") or (error == "combined" and not observed[drugless & ~below].any()):
        used &= ~drugless
        if drugless.any():
            notes.append(f"Left out {counted(drugless)} taken before any drug could be present.")
    if specification.below_limit == "omit":
        if (used & below).any():
            notes.append(
                f"Left out {counted(used & below)} below the limit of quantification. "
                "That biases the fit towards slower elimination."
            )
        used &= ~below

    impossible = used & ~below & (observed <= 0 if error == "log_additive" else observed == 0)
    if error in ("proportional", "log_additive") and impossible.any():
        raise NotEstimable(
            f"With {error} error a concentration after a dose cannot be zero or less, as in {counted(impossible)}, "
            f"the first of {first_of(data, impossible)}. Mark them as below the limit, or choose combined error."
        )
    informative = (used & ~below & ~drugless & (observed > 0)).any(axis=1).sum()
    if not informative:
        raise NotEstimable("No concentration was measured after a dose.")
    if informative < 3 and specification.random:
        raise NotEstimable(
            "Variability between participants needs at least three with a measured concentration after a dose, "
            f"and these data have {informative}."
        )
    return Measured(np.where(used, on_scale(error, observed), 1.0), used, below & used), notes


def who(data: Population, flagged: Iterable[bool]) -> str:
    """The flagged participants in words, or nothing."""
    ids = [participant.id for participant, flag in zip(data.participants, flagged, strict=True) if flag]
    more = f" and {len(ids) - 5} more" if len(ids) > 5 else ""
    return f"participant{'s' * (len(ids) > 1)} {', '.join(ids[:5])}{more}" if ids else ""


def _after_drug(data: Population) -> Flags:
    flags = []
    for participant in data.participants:
        first, injected = np.inf, False
        for event in participant.events:
            if not isinstance(event, Dose):
                flags.append(injected or event.time > first)
            elif event.amount:
                first, injected = min(first, event.time), injected or event.shows_at_once
    after = np.zeros_like(data.mask)
    after[data.mask] = flags
    return after


def counted(flags: Flags) -> str:
    return f"{flags.sum()} sample{'' if flags.sum() == 1 else 's'}"


def first_of(data: Population, flags: Flags) -> str:
    row, column = np.argwhere(flags)[0]
    return f"participant {data.participants[row].id} at time {data.times[row, column]:g}"
