"""A look that is final stays as it is. If reports that came too late for it would change it, people are told."""

from datetime import datetime

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.time_to_event.corrections import TimedCorrections
from trialwatch.conduct.drivers.time_to_event.timelines import Timeline
from trialwatch.conduct.drivers.time_to_event.waits import LULL, Lateness
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Participant
from trialwatch.protocol.errata import Erratum
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement


class LateReporting(TimedCorrections):
    @property
    def late_due_at(self) -> datetime | None:
        return min((it.due_at for it in self.memory.late.values() if it.due_at), default=None)

    def take_erratum(self, erratum: Erratum) -> bool:
        if erratum == "late_reports":
            self.memory.late = {number: Lateness(self.trial.now) for number in self.memory.cut_offs}
        return super().take_erratum(erratum)

    def record(self, look: Look, ruling: Ruling) -> Ruling:
        """A look that is decided again, on corrected data or at another alpha, still lacks its late reports."""
        if ruling.look and (late := self.memory.late.get(ruling.look)):
            late.due_at = self.trial.now
            self._warn_of(ruling.look, None)
        return super().record(look, ruling)

    def weigh_late_reports(self, *, pressed: bool) -> None:
        for number, late in sorted(self.memory.late.items()):
            if number in self.memory.reopened or not (late.due_at and (pressed or late.due_at <= self.trial.now)):
                continue
            found = self._changed_by_late_reports(number)
            gist = self.design.gist(found) if found else None
            if gist != late.would_give:
                self.trial.notices.append(self._late_notice(number, found))
            late.due_at, late.would_give = None, gist
            self._warn_of(number, found)

    def _count(self, participant: Participant, record: ParticipantRecord) -> tuple[Timeline | None, Timeline | None]:
        old, new = super()._count(participant, record)
        if old != new and not self.trial.protocol.lacks("late_reports"):
            for number, cut_off in self.memory.cut_offs.items():
                before, after = (_up_to(self.timescale.place(cut_off.at), it) for it in (old, new))
                if before != after:
                    # Each weighing reads everyone, so contacts, which come in crowds, are weighed together.
                    due_at = self.trial.now if before[1] or after[1] else self.trial.now + LULL
                    late = self.memory.late.setdefault(number, Lateness(due_at))
                    late.due_at = min(late.due_at or due_at, due_at)
        return old, new

    def _changed_by_late_reports(self, number: int) -> Judgement | None:
        """What the look would find on all that is now known up to its cut-off, if that is another verdict."""
        memory, look, then = self.memory, self.trial.roster.look(self.name, number), self.at_look(number)
        is_spent = not (self.is_latest(number) or self.stops(look.verdict))  # a later look has the reports
        if is_spent or number in memory.unsigned or number in memory.lacking:
            return None
        tally = self.reading.everyone(self.pages)
        found, own = then.judge(tally, number, self.look(number)), self.judge_again(number)
        if number in memory.signed:
            found, own = then.tested_again(found, tally, number), then.tested_again(own, look.tally, number)
        is_same = self.design.gist(found) == self.design.gist(own) or self._gist(found) == look.signed
        return None if is_same or found.verdict == NOT_EVALUABLE else found

    def _warn_of(self, number: int, found: Judgement | None) -> None:
        """Without figures or arms, as a report with coded arms shows it too."""
        warnings = self.trial.state.late_verdicts.setdefault(self.name, {})
        warnings.pop(number, None)
        if found:
            warnings[number] = f"{self._in_brief(number, found)} The alert about it gives the figures."
        if not warnings:
            del self.trial.state.late_verdicts[self.name]

    def _in_brief(self, number: int, found: Judgement) -> str:
        standing = self.trial.roster.look(self.name, number).verdict or ""
        was, would = (self.kind.verdict(it, found.thresholds).label for it in (standing, found.verdict))
        other = f'"{would}"' if would != was else "another result"
        passed = ", and so does the alpha that it passed on" * (bool(self.family) and number == self.rejected_at)
        return (
            f"With reports that are dated up to its cut-off but came too late for it, analysis {number} of rule "
            f'{self.name} would have given {other}. Its verdict, "{was}", stands{passed}.'
        )

    def _late_notice(self, number: int, found: Judgement | None) -> Notice:
        summary = (
            f"{self._in_brief(number, found)} With those reports: {found.reason}"
            if found
            else f"The warning that late reports would change analysis {number} of rule {self.name} no longer applies."
        )
        roles = tuple(dict.fromkeys([*self.settings.notify, "statistician", "dsmb"]))
        about = {"rule": self.name, "look": number}
        return Notice("late_reports", "urgent" if found else "routine", roles, summary, about)


def _up_to(place: int, timeline: Timeline | None) -> tuple[int, bool]:
    """The time at risk up to a cut-off, and whether it ended in the event."""
    if timeline is None or timeline.start > place:
        return 0, False
    return min(timeline.time, place - timeline.start), timeline.event and timeline.end <= place
