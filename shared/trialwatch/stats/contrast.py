"""What every two-sample test returns, and what it raises when the data allow no answer."""

from dataclasses import dataclass

from scipy.special import ndtr


class NotTestable(Exception):
    """The message completes the sentence "This cannot be evaluated, because ..."."""


@dataclass(frozen=True, slots=True)
class Contrast:
    """Positive favours the first group. A test can stand where its effect has no finite estimate."""

    z: float
    effect: float | None = None
    se: float | None = None


def two_sided_p(z: float) -> float:
    return float(2 * ndtr(-abs(z)))


def require_both_groups(n_1: float, n_0: float) -> None:
    if not n_1 or not n_0:
        raise NotTestable("an arm has nobody who counts")
