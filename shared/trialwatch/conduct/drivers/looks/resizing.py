"""Keeps the final size that a look has proposed or set, takes the DSMB's answer, and limits enrolment to suit."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

from trialwatch.conduct.census import Redesign
from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.memory import M, Resizing
from trialwatch.conduct.drivers.looks.sharing import SharingDriver
from trialwatch.conduct.drivers.observations import as_saved
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.roster import Look
from trialwatch.protocol.actions import SIZE_VERBS, Action
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.roles import Role
from trialwatch.rules.looks import NEW_SIZE


class ResizingDriver(SharingDriver[M]):
    """For a rule whose size never changes, this changes nothing."""

    verbs = frozenset({"look", *SIZE_VERBS})
    needs_no_answer = False  # in the replay of a file that shows the size to have been accepted

    @property
    def proposed_size(self) -> int | None:
        """While it awaits the DSMB's answer. The final analysis does not wait."""
        resizing, is_over = self.memory.resizing, self.memory.final_look or self.trial.enrolment.closed_by_person
        is_open = resizing and resizing.answer == "proposed" and not is_over and self.settings.may_resize
        return resizing.size if resizing and is_open else None

    @property
    def places(self) -> int | None:
        """The limit of enrolment, if this rule sets one."""
        return self._limit_at(self.memory.final_size) if self.settings.may_resize else None

    @property
    def full(self) -> bool:
        return super().full or ((places := self.places) is not None and self.trial.state.enrolled >= places)

    @property
    def allows_for_new_size(self) -> bool:
        return self.design.allows_for_new_size(self.looks_before(self.memory.looks_taken + 1))

    def record(self, look: Look, ruling: Ruling) -> Ruling:
        """Until it is answered, a proposal follows its look's corrections. A blinded look needs no answer."""
        ruling, memory = super().record(look, ruling), self.memory
        if not (self.settings.may_resize and ruling.decides and ruling.look):
            return ruling
        resizing, size = memory.resizing, ruling.judgement.values.get(NEW_SIZE)
        if resizing is None or (resizing.look, resizing.answer) == (ruling.look, "proposed"):
            memory.resizing = Resizing(ruling.look, size) if size else None
            if size and (self.needs_no_answer or not self.design.tests_at(self.look(ruling.look))):
                self._accept()
        return ruling

    def check_action(self, action: Action) -> None:
        if action.action not in SIZE_VERBS:
            super().check_action(action)
        elif self.proposed_size is None:
            raise Refused("No new size awaits the DSMB's answer under this rule.")

    def act(self, action: Action) -> Iterator[Ruling]:
        if action.action not in SIZE_VERBS:
            return super().act(action)
        # Checked when it was taken, but a log may be replayed under another protocol.
        if self.proposed_size and (resizing := self.memory.resizing):
            resizing.answer = "declined"
            if action.action == "accept_size":
                self._accept()
        return iter(())

    def take_erratum(self, erratum: Erratum) -> bool:
        """Each look since a change of size gets the information and the bounds that it should have had."""
        for number in self._past if erratum == "weighted_stages" and self.settings.weighs_stages else ():
            plan = self.at_look(number).design.plan(self.look(number))
            self.taken(number).plan = as_saved(plan, self.design.plan_type)
        return super().take_erratum(erratum)

    @cached_property
    def _limit_at(self) -> Callable[[int | None], int | None]:
        return cache(partial(self.settings.places, self.protocol))

    def _accept(self) -> None:
        resizing, before = self.memory.resizing, self.places
        assert resizing
        resizing.answer, resizing.after = "accepted", self.memory.looks_taken
        if self.allows_for_new_size:
            change, seen = f"raised the size to {resizing.size:,}", f"look {resizing.after} of rule {self.name}"
            self.trial.state.census.redesigns.append(Redesign(None, change, seen, weighted=True))
        if self.places != before:
            said = f"The limit of enrolment has been raised to {self.places:,} participants, as the protocol provides."
            roles: tuple[Role, ...] = ("sponsor", "data_manager", "statistician")
            self.trial.notices.append(Notice("enrolment", "urgent", roles, said, must_reach_someone=False))
