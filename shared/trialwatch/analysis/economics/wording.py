"""How money, QALYs and chances are written for people."""


def money(amount: float) -> str:
    return f"{amount:z,.0f}" if abs(amount) >= 100 or amount == round(amount) else f"{amount:z.2f}"


def qalys(amount: float) -> str:
    return f"{amount:z.4f}" if abs(amount) < 0.1 else f"{amount:.3f}"


def share(part: float) -> str:
    """Of resamples, which cannot show that anything is certain."""
    return "< 0.1%" if part < 0.001 else "> 99.9%" if part > 0.999 else f"{part:.1%}"
