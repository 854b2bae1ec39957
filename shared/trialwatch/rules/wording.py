"""How figures are written in reasons and tables."""


def percent(proportion: float) -> str:
    return f"{100 * proportion:.4g}%"


def beside(value: float, threshold: float, digits: int = 3) -> str:
    """`value` with enough digits to show which side of `threshold` it is on."""
    while digits < 9 and value != threshold and round(value, digits) == round(threshold, digits):
        digits += 1
    return f"{value:.{digits}f}"


def share(events: float, n: float) -> str:
    return percent(round(events / n, 3)) if n else "\N{EN DASH}"


def points(difference: float) -> str:
    return f"{100 * difference:.4g} percentage points"


def three_decimals(value: float) -> str:
    return f"{value:.3f}"
