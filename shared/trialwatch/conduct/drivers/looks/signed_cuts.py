"""A look can stay provisional until the statistician signs its cleaned data."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any, ClassVar

from pydantic.alias_generators import to_snake

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, SINCE_SIGNING, Ruling
from trialwatch.conduct.drivers.looks.memory import LookMemory, M
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.scheduled import lasting_effects
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Look, Share, Tally
from trialwatch.rules.effects import Effect
from trialwatch.rules.judgement import Judgement


class LookDriver(ResizingDriver[M]):
    """Runs any `LookDesign`."""

    memory_type: type[Any] = LookMemory
    news_reopens_unsigned: ClassVar[bool] = True  # false where a later visit is the only news, and alters no look

    def tested_again(self, judgement: Judgement, tally: Tally, look: int) -> Judgement:
        """What a signed look would have found on this tally, had its own choices not been made already."""
        return judgement

    @property
    def may_have_stopped(self) -> bool:
        return bool(self.memory.unsigned) or super().may_have_stopped

    @property
    def awaiting_cut(self) -> int | None:
        return None if self.settings.retired else next(iter(self.memory.unsigned), None)

    def is_latest(self, look: int) -> bool:
        return all(later in self.memory.unsigned for later in range(look + 1, self.memory.looks_taken + 1))

    def take_news(self, share: Share, old: tuple[str, ...], record: ParticipantRecord) -> Iterator[Ruling]:
        """Cleaning turns up reports from before a look, and they belong in it until its cut is signed."""
        if self.news_reopens_unsigned and self.memory.unsigned and self.deciding(old) != self.deciding(share.counted):
            return self.check_again(share, old, record, only=self.memory.unsigned)
        return super().take_news(share, old, record)

    def sign_cut(self) -> Iterator[Ruling]:
        # Checked when it was taken, but a log may be replayed under another protocol.
        if not self.memory.unsigned:
            return
        number, *waiting = self.memory.unsigned
        before = {later: self.judge_again(later) for later in waiting}
        look, judgement = self.trial.roster.look(self.name, number), self.judge_again(number)
        self.memory.unsigned.remove(number)
        self.memory.signed.append(number)
        signed = judgement.after("On the signed data cut")
        ruling = replace(self.ruling(signed, number, fired=self.alerts_on(judgement, number)), supersedes=look.decision)
        look.signed = look.corrected = self._gist(judgement)
        yield self.record(look, ruling)
        for later in waiting:
            if (judgement := self.judge_again(later)) != before[later]:  # a subgroup has been selected
                yield self.provisional(self.trial.roster.look(self.name, later), later, judgement)

    def decide(self, look: Look, number: int, judgement: Judgement) -> Ruling:
        # Locked data can be cleaned no further. Whatever an amendment says, tests become final in their order.
        waits = self.memory.unsigned or (self.settings.data_cut == "signed" and not self.trial.enrolment.locked)
        if not (waits and self.design.tests_at(self.look(number))):
            return super().decide(look, number, judgement)
        self.memory.unsigned.append(number)
        return self.provisional(look, number, judgement)

    def revise(self, look: Look, number: int, judgement: Judgement) -> Iterator[Ruling]:
        if number in self.memory.unsigned:
            yield self.provisional(look, number, judgement.after(ON_CORRECTED_DATA))
        elif number in self.memory.signed:
            yield from self._inform(look, number, judgement)
        else:
            yield from super().revise(look, number, judgement)

    def retested(self, look: Look, number: int, judgement: Judgement) -> Ruling:
        if number in self.memory.unsigned:
            return self.provisional(look, number, judgement)
        if number in self.memory.signed:
            look.signed, look.corrected = self._gist(judgement), self._gist(self.judge_again(number))
        return super().retested(look, number, judgement)

    def provisional(self, look: Look, number: int, judgement: Judgement) -> Ruling:
        """Harm does not wait for cleaning, and those who were told of it must hear if it goes away."""
        harm = judgement.verdict in self.design.harmful
        fired = harm != (look.verdict in self.design.harmful)
        marked = replace(judgement, reason=f"Provisional until the data cut is signed. {judgement.reason}")
        ruling = self.remark(marked, number, fired=fired, replaces=look.decision, provisional=True)
        return self.record(look, replace(ruling, holds=fired and harm and self.holds_on(judgement.verdict)))

    def _gist(self, judgement: Judgement) -> str:
        gist = self.design.gist(judgement)
        asked = ", ".join(filter(None, [*map(_in_brief, lasting_effects(judgement)), judgement.doubt]))
        return f"{gist} ({asked})" if asked else gist

    def _inform(self, look: Look, number: int, judgement: Judgement) -> Iterator[Ruling]:
        assert look.verdict is not None
        again = self.at_look(number).tested_again(judgement, look.tally, number)
        changed, look.corrected = self._gist(again) != look.corrected, self._gist(again)
        if not changed and not self.is_latest(number):
            return
        differs = look.corrected != look.signed
        although = f", although these data would have given {look.corrected}" if differs else ""
        informing = replace(
            judgement,
            verdict=look.verdict,
            values=judgement.values | {"corrected_verdict": again.verdict},
            reason=f"{judgement.reason} The signed verdict of {look.signed} stands{although}.",
        ).after(f"For information{SINCE_SIGNING}")
        yield self.record(look, self.remark(informing, number, fired=changed and differs, replaces=look.decision))


def _in_brief(effect: Effect) -> str:
    """As in "close arm low"."""
    return " ".join([*to_snake(type(effect).__name__).split("_"), *map(str, filter(None, astuple(effect)))])
