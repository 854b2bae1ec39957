"""Keeps the final size that a look has proposed or set, takes the DSMB's answer, and limits enrolment to suit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

from trialwatch.conduct.census import Redesign
from trialwatch.conduct.drivers.base import AnyDriver, Ruling
from trialwatch.conduct.drivers.looks.memory import M, Resizing
from trialwatch.conduct.drivers.looks.sharing import SharingDriver
from trialwatch.conduct.drivers.observations import as_saved
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.roster import Look
from trialwatch.protocol.actions import SIZE_VERBS, Action
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.roles import Role
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement
from trialwatch.rules.look_settings import LookSettings
from trialwatch.rules.looks import NEW_SIZE
from trialwatch.rules.looks import Look as DesignLook


class ResizingDriver(SharingDriver[M]):
    """For a rule whose size never changes, this changes nothing."""

    verbs = frozenset({"look", *SIZE_VERBS})
    needs_no_answer = False  # in the replay of a file that shows the size to have been accepted
    has_board = True  # false in the replay of any file

    @property
    def proposed_size(self) -> int | None:
        """While it awaits the DSMB's answer. No later test waits for that."""
        resizing = self.memory.resizing
        return resizing.size if resizing and self.settings.may_resize and not self._is_settled(resizing.look) else None

    @property
    def counted_since_proposal(self) -> int:
        resizing = self.memory.resizing
        return max(self.size(self.memory.counted) - self.taken(resizing.look).size, 0) if resizing else 0

    @property
    def later_data(self) -> str | None:
        """A caution for whoever answers the proposal."""
        if not (later := self.counted_since_proposal):
            return None
        return (
            f"Since the analysis that proposed it, {later:,} more {self.unit} have counted. An answer that rests on "
            "their results would raise the type I error."
        )

    def shown(self, view: Judgement) -> Judgement:
        """A board that chose its answer on later data would inflate alpha, so it is not shown them."""
        if not (self.has_board and self.proposed_size and (later := self.counted_since_proposal)):
            return view
        reason = (
            f"The running result is withheld until the proposed size is answered, as {later:,} more {self.unit} have "
            "counted since that analysis. An unplanned look would show them, and end the proposal."
        )
        return Judgement(NOT_EVALUABLE, view.n, {"waiting_look": view.values.get("waiting_look")}, reason)

    def look(self, number: int) -> DesignLook:
        look, amended = super().look(number), self.memory.size_amended_after
        if not (self.settings.may_resize or amended):
            return look
        return replace(look, size_amended=number in amended, size_settled=self._is_settled(number))

    def coming_look(self, size: int, *, short: bool) -> DesignLook:
        look = super().coming_look(size, short=short)
        return replace(look, size_settled=True) if self.settings.may_resize and self._is_settled(look.number) else look

    def note_size(self, new: LookSettings) -> None:
        """Of an amendment that is about to take effect."""
        was, now = self.schedule.looks, new.resized(self.memory.final_size).looks
        if isinstance(was, list) and isinstance(now, list) and was[-1] != now[-1] and self.allows_for_new_size:
            self.memory.size_amended_after.append(self.memory.looks_taken)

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
            is_blinded = size and not self.design.tests_at(self.look(ruling.look))
            if is_blinded or (self.needs_no_answer and self.proposed_size):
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

    def _is_settled(self, number: int) -> bool:
        """A later test takes over most of the weight that the added participants were to have."""
        memory, look = self.memory, super().look
        if (memory.resizing and memory.resizing.answer != "proposed") or self.trial.enrolment.closed_by_person:
            return True
        return any(self.design.tests_at(look(later)) for later in range(number + 1, memory.looks_taken + 1))

    def _accept(self) -> None:
        resizing, before = self.memory.resizing, self.places
        assert resizing
        resizing.answer, resizing.after = "accepted", self.memory.looks_taken
        if self.allows_for_new_size:
            change, seen = f"raised the size to {resizing.size:,}", f"look {resizing.after} of rule {self.name}"
            if later := self.counted_since_proposal:
                change += f", when {later:,} more {self.unit} had counted"
            self.trial.state.census.redesigns.append(Redesign(None, change, seen, weighted=True))
        if self.places != before:
            said = f"The limit of enrolment has been raised to {self.places:,} participants, as the protocol provides."
            roles: tuple[Role, ...] = ("sponsor", "data_manager", "statistician")
            self.trial.notices.append(Notice("enrolment", "urgent", roles, said, must_reach_someone=False))


def places_in_force(rules: Iterable[AnyDriver]) -> int | None:
    """The limit of enrolment that a rule with `resize` sets now. The sponsor and the sites are told it."""
    limits = (it.places for it in rules if isinstance(it, ResizingDriver) and not it.settings.retired)
    return next(filter(None, limits), None)
