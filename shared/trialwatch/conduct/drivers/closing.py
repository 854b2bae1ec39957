"""Tells a closure from the other effects. Unlike them, it must never rest on a file that is half applied."""

from trialwatch.rules.effects import CloseArm, ClosePopulation, Effect

_CLOSURES = (f"{CloseArm.__name__}(", f"{ClosePopulation.__name__}(")


def any_closure(*effects: Effect | str) -> bool:
    """A driver keeps the effects of a standing decision as their reprs, so either form will do."""
    return any(str(effect).startswith(_CLOSURES) for effect in effects)
