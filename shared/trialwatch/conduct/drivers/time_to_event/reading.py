"""Reading everyone's timeline is most of what a look costs, so one step does it once."""

import gc
from dataclasses import dataclass, field

from trialwatch.conduct.drivers.time_to_event.completeness import Completeness
from trialwatch.conduct.drivers.time_to_event.pages import Pages
from trialwatch.conduct.drivers.time_to_event.timelines import Timeline, timelines_in
from trialwatch.conduct.roster import Tally


@dataclass(slots=True)
class Reading:
    """Inside a `with`, keeps the timelines of the last tally that was read, and how complete they are.

    The garbage collector is paused meanwhile. Timelines hold no cycles, but making them would set it searching the
    whole trial several times.
    """

    _depth: int = 0
    _paused: bool = False
    _everyone: Tally | None = None
    _tally: Tally | None = None
    _timelines: list[Timeline] = field(default_factory=list)
    _found: dict[tuple[int, float], Completeness] = field(default_factory=dict)

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._everyone, self._tally, self._timelines, self._found = None, None, [], {}
            if self._paused:
                self._paused = False
                gc.enable()

    def everyone(self, pages: Pages) -> Tally:
        """Each caller gets a copy, as a look keeps and corrects its own."""
        if not self._depth:
            return pages.everyone()
        self._everyone = self._everyone or pages.everyone()
        return self._everyone.copy()

    def note_change(self) -> None:
        self._everyone = None

    def timelines(self, tally: Tally) -> list[Timeline]:
        if not self._depth:
            return timelines_in(tally)
        if tally != self._tally:
            self._tally, self._found = tally.copy(), {}
            if gc.isenabled():
                self._paused = True
                gc.disable()
            self._timelines = timelines_in(tally)
        return self._timelines

    def completeness(self, timelines: list[Timeline], groups: list[str], cut_off: int, least: float) -> Completeness:
        found = self._found if timelines is self._timelines else {}
        if (cut_off, least) not in found:
            found[cut_off, least] = Completeness.of(timelines, groups, cut_off, least)
        return found[cut_off, least]
