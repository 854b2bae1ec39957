"""Keeps the subgroup that a `SelectingDesign` has selected, bars the rest, and takes the DSMB's answer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.memory import LookMemory
from trialwatch.conduct.drivers.looks.signed_cuts import LookDriver
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.roster import Tally
from trialwatch.protocol.actions import Action
from trialwatch.protocol.events import Baseline
from trialwatch.rules.judgement import Judgement
from trialwatch.rules.looks import Look
from trialwatch.rules.selection import SelectingDesign, Selection

Restriction = Literal["proposed", "confirmed", "declined"]

# Blinded sites read these, so they name no rule, result or subgroup.
_BARRED: dict[Restriction | None, str] = {
    "proposed": "Enrolment is paused for participants with this baseline.",
    "confirmed": "Enrolment is closed to participants with this baseline.",
}


@dataclass(slots=True)
class Selected:
    subgroup: str
    look: int
    restriction: Restriction = "proposed"
    borne_out: bool = True  # whether that look's data, as corrected, would still select it


@dataclass(slots=True, kw_only=True)
class SelectingMemory(LookMemory):
    selection: Selected | None = None


class SelectingDriver(LookDriver[SelectingMemory]):
    design: SelectingDesign[Any, Any]
    memory_type = SelectingMemory
    verbs = frozenset({"confirm", "decline"})
    news_reopens_unsigned = False

    @property
    def may_have_stopped(self) -> bool:
        selecting = self.memory.last_verdict and self.kind.verdict(self.memory.last_verdict).goes_on
        return bool(self.memory.unsigned) if selecting else super().may_have_stopped

    def judge(self, tally: Tally, number: int, look: Look) -> Judgement:
        selection = self._selection_at(number, made_by=number, allowed=number not in self.memory.signed)
        return self.design.decide(self.data(tally, number), look, selection)

    def tested_again(self, judgement: Judgement, tally: Tally, look: int) -> Judgement:
        selection = self._selection_at(look, made_by=look - 1, allowed=True)
        return self.design.decide(self.data(tally, look), self.look(look), selection)

    def view(self) -> Judgement:
        view, selection = super().view(), self.memory.selection
        return replace(view, values=view.values | {"restriction": selection and selection.restriction})

    def ruling(
        self, judgement: Judgement, look: int | None, *, fired: bool, may_hold: bool = True, replaces: str | None = None
    ) -> Ruling:
        """A subgroup becomes a fact when the latest look that names it goes on the record."""
        selection, favoured = self.memory.selection, self.design.favoured(judgement)
        if selection is None and favoured and look and self.is_latest(look):
            self.memory.selection, fired = Selected(favoured, look), True
        elif selection and look == selection.look and selection.borne_out != (favoured == selection.subgroup):
            selection.borne_out = not selection.borne_out
            fired, may_hold = True, may_hold and fired
        elif self.design.is_untestable(judgement) and not fired:
            fired, may_hold = True, False
        return super().ruling(judgement, look, fired=fired, may_hold=may_hold, replaces=replaces)

    def holds_on(self, verdict: str) -> bool:
        return not self.kind.verdict(verdict).goes_on and super().holds_on(verdict)

    def bars(self, baseline: Baseline) -> str | None:
        selection = self.memory.selection
        if selection is None or self.trial.protocol.includes(selection.subgroup, baseline):
            return None
        return _BARRED.get(selection.restriction)

    @property
    def barring(self) -> object:
        return self.memory.selection

    def check_action(self, action: Action) -> None:
        selection = self.memory.selection
        if selection is None or selection.restriction == "confirmed":
            raise Refused("Nothing awaits the DSMB's answer under this rule.")
        if action.action == "decline" and selection.restriction == "declined":
            raise Refused("The DSMB has already declined.")

    def act(self, action: Action) -> Iterator[Ruling]:
        # Checked when it was taken. There can be no selection now only if a rebuild has not reproduced it.
        if selection := self.memory.selection:
            selection.restriction = "confirmed" if action.action == "confirm" else "declined"
        return iter(())

    def _selection_at(self, look: int, *, made_by: int, allowed: bool) -> Selection:
        selected = self.memory.selection
        overtaken = not self.is_latest(look) and not (selected and selected.look == look)
        if selected and selected.look <= made_by:
            return Selection(selected.subgroup, selected.look == look, allowed, overtaken)
        return Selection(allowed=allowed, overtaken=overtaken)
