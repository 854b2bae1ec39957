"""When the sites are asked for follow-up. They are blinded, so it goes by pooled data, not by whether a look waits."""

from collections.abc import Iterator
from datetime import datetime

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.time_to_event.completeness import NEARLY_ALL
from trialwatch.conduct.drivers.time_to_event.late_reports import LateReporting
from trialwatch.conduct.drivers.time_to_event.waits import Request, request_notice
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.protocol.errata import Erratum

_ASKED = "The sites have been asked."
_NOT_BY_ARM = (
    "The sites have not been asked {}, because follow-up on all arms together does not call for it, and a request "
    "would show that one arm has less."
)
_NEVER = (
    "The sites have not been asked, because this rule counts events on only some arms, and the date of a request "
    "would show that count. Have everyone's follow-up brought up to date, on a schedule that does not depend on looks."
)


class FollowUpAsking(LateReporting):
    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        if (request := self.memory.request) and request.told_at and not request.due_at:
            request.due_at = max(self.trial.now, request.told_at + self.settings.follow_up_wait)
        return super().observe(participant, record)

    def take_erratum(self, erratum: Erratum) -> bool:
        if erratum == "follow_up_to_cut_off" and self.memory.looks_taken:  # its looks may turn out to lack follow-up
            self.memory.request = Request(self.memory.reached or None, self.trial.now)
        if erratum != "pooled_requests":
            return super().take_erratum(erratum)
        if told := [it.told_at for it in self.memory.waits.values() if it.told_at]:
            self.want_follow_up(None)
            if request := self.memory.request:
                request.told_at, request.due_at = max(told), max(told) + self.settings.follow_up_wait
        return False

    def want_follow_up(self, events: int | None) -> None:
        """A look has fallen due: at so many events, or else on all that there is."""
        if self.settings.min_follow_up and self._counts_every_arm and not self.trial.protocol.lacks("pooled_requests"):
            self.memory.request = Request(events, self.trial.now)

    def ask_sites(self, *, pressed: bool) -> None:
        request, now, least = self.memory.request, self.trial.now, self.settings.min_follow_up
        if request is None or (due_at := self.request_due_at) is None or due_at > now:
            return
        timelines = self.reading.timelines(self.reading.everyone(self.pages))
        cut_off = self.date_of_event(request.events, timelines) if request.events else self.latest(timelines)
        if request.told_at is None:
            # All that is missing may be on one arm.
            least = 1 - (1 - (least if pressed else max(least, NEARLY_ALL))) / len(self.arm_of)
        is_over = self.trial.enrolment.locked or not self._counts_every_arm
        if (
            is_over
            or cut_off is None
            or self.completeness(timelines, cut_off, self.settings.min_follow_up).pooled >= least
        ):
            self.memory.request = None
            return
        self.trial.notices.append(self._request())
        request.due_at = None if request.told_at else now + self.settings.follow_up_wait
        request.told_at = now

    def tell_of_request(self, *, again: bool) -> str:
        """For the statistician, when a look waits."""
        if self.trial.protocol.lacks("pooled_requests"):
            self.trial.notices.append(self._request())
            return _ASKED
        if not self._counts_every_arm:
            return _NEVER
        return _ASKED if self.memory.request else _NOT_BY_ARM.format("again" if again else "this time")

    @property
    def request_due_at(self) -> datetime | None:
        request = self.memory.request
        return request.due_at if request and not self.trial.protocol.lacks("pooled_requests") else None

    @property
    def _counts_every_arm(self) -> bool:
        counted = {self.arm_of[group] for group in self.pacing}
        return counted >= set(self.trial.protocol.arms) or not any(counted)

    def _request(self) -> Notice:
        return request_notice(" and ".join(self._sources))
