"""One pass over a trial's log, which stops at each cut in turn."""

from bisect import bisect_right
from typing import NamedTuple

from sqlmodel import col, select

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.operations.core.job_queue import JobName
from trialwatch.operations.core.service import Service
from trialwatch.operations.reporting.cuts import Cut, Order
from trialwatch.operations.reporting.refolding import LoggedEvents, fold_setting_results_aside
from trialwatch.reports.cases import Case
from trialwatch.reports.safety.profile import Profile
from trialwatch.storage.tables import Entry
from trialwatch.storage.tables.reports import Report

_DEEDS = ("protocol", "amendment_proposed", "recommendation", "sponsor_decision", "action", "signature")
MASS_CHANGES = ("mass_change_held", "mass_change_released", "mass_change_declined")


class Stop(NamedTuple):
    """What is kept of the trial at a named cut, for the next meeting's report to compare with."""

    cut: Cut
    logged_at: int
    cases: list[Case]
    enrolment: str
    locked: bool


class Reading:
    """The trial as it stood at `place`. It only moves forward, and looks again only at those whose record changed."""

    def __init__(self, service: Service, trial: str, job: JobName = "report") -> None:
        self._service, self._name, self._job, self.place = service, trial, job, 0
        self._cases: dict[int, Case] = {}
        self._profiles: dict[str, Profile] | None = None
        self._astray = False  # a move failed halfway, so no later count could be trusted
        with service.reading(trial) as log:
            self.trial, self._end = Trial(service.protocol(log, 1), archive=LoggedEvents(service, trial)), log.end()
            deeds = log.read(
                col(Entry.kind).in_((*_DEEDS, "code_list", "unblinding", *MASS_CHANGES)),
                col(Entry.participant_key).is_(None) | col(Entry.kind).in_(("action", "unblinding")),
            )
            logged = [(it.seq, it.content()["data"]) for it in log.of_kind("decision") if it.payload]
            named = log.session.exec(select(Report.cut_seq).filter_by(trial=trial, kind="closed")).all()
            cuts = [(Cut.model_validate(it["data"]), seq) for seq in named if (it := log.at(seq).content())]
            seeds = log.read(col(Entry.kind) == "seed", limit=1)  # a restore logs another
        self.seed: str = seeds[0].content()["data"]["secret"] if seeds else ""
        self.first_arms = self.trial.protocol.arms
        self._ahead, self._stops = sorted(cuts, key=lambda it: (it[0].through_entry, it[1])), list[Stop]()
        self._deeds = [entry for entry in deeds if entry.payload]
        self._decisions = [(seq, data.get("through_entry", seq), Decision.model_validate(data)) for seq, data in logged]
        self._origins = {it.id: origin for _, origin, it in self._decisions}

    def can_reach(self, place: int, logged_at: int) -> bool:
        """Whether this pass can still serve a cut at `place`, which the entry `logged_at` records."""
        return self.place <= place and logged_at <= self._end

    def move_to(self, place: int) -> None:
        while self._ahead and self._ahead[0][0].through_entry < place:
            cut, logged_at = self._ahead.pop(0)
            self._fold_to(cut.through_entry)
            status = status_of(self.trial, ())
            self._stops.append(Stop(cut, logged_at, self.cases, status.enrolment, status.locked))
        self._fold_to(place)

    def meeting_before(self, cut: Cut, logged_at: int, order: Order) -> Stop | None:
        """The last named cut that had this report for all these readers, so that one kept from them stays unknown."""

        def was_theirs(stop: Stop) -> bool:
            theirs = (
                it.kind == order.kind and set(it.readers) >= set(order.readers) for it in stop.cut.reports.values()
            )
            return stop.logged_at < logged_at and stop.cut.through_entry < cut.through_entry and any(theirs)

        return next(filter(was_theirs, reversed(self._stops)), None)

    def origin(self, decision: Decision) -> int:
        """The place of the entry that it follows from."""
        return int(self._origins[decision.id])

    def _fold_to(self, place: int) -> None:
        version, roster = self.trial.state.protocol_version, self.trial.roster
        if self._astray:
            raise RuntimeError("the log could not be read as far as an earlier cut")
        self._astray = True
        self._profiles = self._profiles if place == self.place else None
        fold_setting_results_aside(self._service, self.trial, self.place, place, self._job)
        amended = self.trial.state.protocol_version != version
        for participant in roster.everyone() if amended else roster.changed.values():
            serious = self.trial.reporting(participant).cases() if participant.serious else ()
            self._cases[participant.order] = Case.of(participant, self._record(participant), serious)
        roster.changed.clear()
        self.place, self._astray = place, False

    @property
    def is_within_import(self) -> bool:
        """Whether more events came with the last one read. Not every file's end is marked, but a write has one time."""
        with self._service.reading(self._name) as log:
            pair = log.read(col(Entry.kind) == "event", col(Entry.seq).in_((self.place, self.place + 1)))
            together = len(pair) == 2 and log.time_of(self.place) == log.time_of(self.place + 1)
        return together or self.trial.state.importing

    @property
    def cases(self) -> list[Case]:
        return [case for _, case in sorted(self._cases.items())]

    @property
    def records(self) -> list[ParticipantRecord]:
        return self.trial.records()

    def profiles(self) -> dict[str, Profile]:
        """Only one participant's laboratory results are in memory at a time."""
        if self._profiles is None:
            everyone = self.trial.roster.everyone()
            self._profiles = {it.id: Profile.of(self._record(it), self.trial.laboratory(it.id)) for it in everyone}
        return self._profiles

    @property
    def deeds(self) -> list[Sealed]:
        """What people had done, and their signatures."""
        return self._deeds[: bisect_right(self._deeds, self.place, key=lambda entry: entry.seq)]

    def decisions(self, logged_before: int) -> list[Decision]:
        """Those that follow from the entries read. One that a later rebuild logs must not alter an earlier cut."""
        return [it for seq, origin, it in self._decisions if origin <= self.place and seq < logged_before]

    def _record(self, participant: Participant) -> ParticipantRecord:
        return ParticipantRecord(
            participant.id,
            participant.events,
            self.trial.protocol,
            self.trial.state.now,
            key=participant.key,
            causes=participant.causes,
        )
