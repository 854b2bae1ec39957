"""Events for each unit of time at risk."""

from scipy.special import gammaincinv


def exact_poisson(events: int, time: float, level: float = 0.95) -> tuple[float, float]:
    """Garwood's interval for the rate."""
    tail = (1 - level) / 2
    lower = float(gammaincinv(events, tail)) if events else 0.0
    return lower / time, float(gammaincinv(events + 1, 1 - tail)) / time
