"""Why an analysis was decided again."""

from trialwatch.conduct.outputs import Decision


def alpha_moved(was: Decision, now: Decision) -> bool:
    """A hypothesis is tested again when another passes it alpha or takes it back, though its own data are the same."""
    return was.values.get("alpha_held") != now.values.get("alpha_held")
