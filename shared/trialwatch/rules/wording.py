"""How figures are written in reasons and tables."""


def percent(proportion: float) -> str:
    return f"{100 * proportion:.4g}%"


def beside(value: float, threshold: float, digits: int = 3) -> str:
    """`value` with enough digits to show which side of `threshold` it is on."""
    while digits < 9 and value != threshold and round(value, digits) == round(threshold, digits):
        digits += 1
    return f"{value:.{digits}f}"
