"""What a participant's components say of a composite endpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from trialwatch.conduct.readings import Reading
from trialwatch.protocol.windows import Window
from trialwatch.rules.participant import FollowUp


def first_reading(name: str, parts: Mapping[str, Reading | None], window: Window) -> tuple[str, Reading] | None:
    """The component that settles it, with its report as the composite's. Of tied events, the first listed.

    With no event, they are known to be free of all only up to the earliest of the components' last assessments.
    """
    known = {part: reading for part, reading in parts.items() if reading}
    if events := {part: it for part, it in known.items() if it.report.value}:
        chosen = min(events, key=lambda part: window.elapsed(events[part].report))
    elif len(known) < len(parts):
        return None
    elif window.endpoint.type == "binary":
        chosen = max(known, key=lambda part: known[part].report.occurred_at)  # when the last doubt ended
    else:
        chosen = min(known, key=lambda part: (window.elapsed(known[part].report), not known[part].final))
    return chosen, Reading(replace(known[chosen].report, endpoint=name), known[chosen].final)


def first_exit(parts: Sequence[FollowUp | None]) -> FollowUp | None:
    """An event counts even if it came after another component was last assessed, as a death does between scans."""
    known = [it for it in parts if it]
    candidates = [it for it in known if it.event] or (known if len(known) == len(parts) else [])
    return min(candidates, key=attrgetter("time"), default=None)
