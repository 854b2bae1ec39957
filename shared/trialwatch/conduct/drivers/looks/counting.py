"""Who would count in a look taken now, and whose outcomes are still to come."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Any

from trialwatch.conduct.drivers.comparing import ComparingDriver
from trialwatch.conduct.drivers.looks.memory import M
from trialwatch.conduct.drivers.observations import arm_counted, by_arm, cell_of
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Share, Tally
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.design import EVERYONE, ByArm
from trialwatch.rules.look_settings import CONTROL, TREATED, ArmSettings, LookSettings
from trialwatch.rules.looks import LookDesign


class CountingDriver(ComparingDriver[LookSettings, M]):
    """Someone who counts is a few cells of a tally: their group, and their arm with each observation."""

    design: LookDesign[Any, Any]

    @cached_property
    def arm_of(self) -> dict[str, str]:
        """By group. The groups are "treated" and "control" if the settings have those keys."""
        arms = self.design.arms or (EVERYONE,)
        if isinstance(self.settings, ArmSettings) and not self.settings.paced_by:
            return dict(zip((TREATED, CONTROL)[: len(arms)], arms, strict=True))
        return {f"arm {arm}": arm for arm in arms}

    @cached_property
    def pacing(self) -> tuple[str, ...]:
        """The groups that bring a look nearer."""
        return tuple(group for group, arm in self.arm_of.items() if self.settings.paced_by in (None, arm))

    @property
    def compared(self) -> tuple[str, ...]:
        """A design whose looks go by one arm sorts out for itself who is concurrent with each of the others."""
        arms = self.design.arms
        return arms if len(arms) > 1 and not self.settings.paced_by else ()

    @property
    def enrolment_is_over(self) -> bool:
        return self.trial.enrolment.status == "closed" or self._own_part_has_closed

    @property
    def _own_part_has_closed(self) -> bool:
        """Its population or, in a factorial trial, its randomisation."""
        enrolment, margin = self.trial.enrolment, self.protocol.margin
        has_stopped = bool(margin and enrolment.closures and margin.has_stopped(enrolment.closed_arms))
        return has_stopped or self.settings.population in enrolment.closed_populations

    @property
    def due_at(self) -> datetime | None:
        since = self.memory.waiting_since
        return since + self.trial.protocol.clocks.last_outcomes if since else None

    def check_protocol(self, new: Protocol) -> Iterator[Problem]:
        """Its earlier participants could not have been randomised to a new arm, and so would cease to count."""
        settings = new.rules[self.name]
        has_fixed_arms = self.design.arms and not self.settings.paced_by
        if has_fixed_arms and self.kind.design(settings, new.seen_by(settings)).arms != self.design.arms:
            yield Problem((), "would count other arms than before; retire this rule, and add another under a new name")

    @property
    def unit(self) -> str:
        timed = self.trial.protocol.endpoints[self.settings.endpoint].type == "time_to_event"
        return "events" if timed else "participants"

    def size(self, tally: Tally) -> int:
        """What the schedule of looks counts."""
        return sum(tally.get(group, 0) for group in self.pacing)

    def data(self, tally: Tally, look: int) -> ByArm[Any]:
        return by_arm(self.design, tally)

    def group_of(self, record: ParticipantRecord) -> str | None:
        if not record.belongs_to(self.settings.population) or not self.is_concurrent(record):
            return None
        counted = arm_counted(self.design, record)
        return next((group for group, arm in self.arm_of.items() if arm == counted), None)

    def cells_now(self, group: str, record: ParticipantRecord) -> tuple[str, ...]:
        """The participant's cells in a look taken now; none unless they count."""
        given, arm = self.design.contributions(record) if self.is_ripe(record) else {}, self.arm_of[group]
        return (group, *(cell_of(self.design, arm, it, amount) for it, amount in given.items())) if given else ()

    def watched_cells(
        self, group: str, value: Scalar | None, share: Share, record: ParticipantRecord
    ) -> tuple[str, ...]:
        if share.counted:
            return (f"enrolled {group}",)
        endpoint = self.settings.endpoint
        if self.trial.protocol.source_of(endpoint) in self.design.imputation and not record.window_ended(endpoint):
            return f"enrolled {group}", "in window"  # even after a withdrawal, as they will be imputed
        # Someone with a value that is ripe has been left out by the design, and must not be waited for without end.
        if (value is None or self.is_ripe(record)) and (record.withdrawn or record.window_ended(endpoint)):
            return f"enrolled {group}", f"lost {group}", "withdrawn" if record.withdrawn else "overdue"
        unbounded = self.trial.protocol.timing_of(endpoint).window is None
        return f"enrolled {group}", "unreported" if unbounded else "in window"

    def all_is_in(self) -> bool:
        """Enrolment is over and every window has ended. Unless a person closed it, late outcomes get time to come."""
        enrolment, watched = self.trial.enrolment, self.memory.watched
        if enrolment.locked:
            return True
        if self.trial.state.awaits_arms:
            return False
        if enrolment.closed_by_person or self._own_part_has_closed:
            return "in window" not in watched
        waited = "overdue" not in watched or (self.due_at is not None and self.trial.now >= self.due_at)
        return self._windows_ended_in_a_full_trial() and waited

    def only_overdue_are_missing(self) -> bool:
        has_all_arms = not self.trial.state.awaits_arms
        return has_all_arms and "overdue" in self.memory.watched and self._windows_ended_in_a_full_trial()

    def _windows_ended_in_a_full_trial(self) -> bool:
        return self.trial.enrolment.full and self.memory.watched.keys().isdisjoint(("in window", "unreported"))

    def is_ripe(self, record: ParticipantRecord) -> bool:
        return self.settings.count == "when_known" or record.followed_up(self.settings.endpoint)
