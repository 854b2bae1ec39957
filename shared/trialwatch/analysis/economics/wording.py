"""How money, QALYs and chances are written for people."""

from trialwatch.plots.cost_effectiveness import share

__all__ = ["money", "qalys", "share"]


def money(amount: float) -> str:
    return f"{amount:z,.0f}" if abs(amount) >= 100 or amount == round(amount) else f"{amount:z.2f}"


def qalys(amount: float) -> str:
    return f"{amount:z.4f}" if abs(amount) < 0.1 else f"{amount:.3f}"
