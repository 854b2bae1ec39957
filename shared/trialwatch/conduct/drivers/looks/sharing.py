"""A rule among the protocol's `hypotheses` tests at whatever share of alpha it holds (Maurer and Bretz, 2013)."""

import json
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.looks.corrections import CorrectingDriver
from trialwatch.conduct.drivers.looks.memory import M
from trialwatch.conduct.drivers.looks.scheduled import overturns
from trialwatch.conduct.drivers.looks.sharing_words import cost_of_dropping, graph_tables, holding
from trialwatch.conduct.drivers.observations import as_saved
from trialwatch.conduct.roster import Look as LookRecord
from trialwatch.conduct.roster import Tally
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.rules.judgement import NOT_EVALUABLE, Judgement, Table
from trialwatch.rules.look_settings import REJECTING
from trialwatch.rules.looks import Look, LookDesign
from trialwatch.rules.tables import ROWS_ON_A_PAGE


class SharingDriver(CorrectingDriver[M]):
    """For any other rule, `family` is None and this changes nothing."""

    @property
    def family(self) -> Hypotheses | None:
        family = self.trial.protocol.hypotheses
        return family if family and self.name in family.rules else None

    @property
    def alpha_share(self) -> float | None:
        if (family := self.family) is None:
            return None
        return family.share_of(self.name) if self.memory.alpha_share is None else self.memory.alpha_share

    @cached_property
    def design(self) -> LookDesign[Any, Any]:  # type: ignore[override]
        return self._design_at(self.alpha_share)

    @property
    def rejected_at(self) -> int | None:
        """The first look that rejects its hypothesis, at the share that it holds."""
        return min(filter(self._counts, self.memory.rejecting), default=None)

    @property
    def arm_verdicts(self) -> dict[str, str]:
        """At its last look that counts, if it gives each arm a verdict."""
        last = max(filter(self._counts, self._past), default=None)
        return dict(self.taken(last).values.get("verdicts", {})) if last else {}

    @property
    def cannot_reject(self) -> bool:
        """Whatever is still to come, unless data are corrected or an arm is reopened."""
        if (family := self.family) is None or self.rejected_at or self.awaiting_cut:
            return False
        closed, verdicts = self.closures_now().get("closed_arms", ()), self.arm_verdicts
        if any(it == "harm" or (it == "futility" and arm in closed) for arm, it in verdicts.items()):
            return True
        is_over = bool(self.memory.final_look) or self.name in self.trial.enrolment.ended_rules
        has_all_it_can = self.alpha_share == family.share_of(self.name, family.rules)
        return has_all_it_can and (is_over or "dropped" in verdicts.values())

    @property
    def is_half_corrected(self) -> bool:
        return bool(self.memory.undecided)

    def rejects_at(self, share: float) -> bool:
        """Whether any of its looks would. Changes nothing."""
        if share == self.alpha_share:
            return self.rejected_at is not None
        return any(self._counts(it.number) and self.design.rejects(found) for it, found in self._tested_at(share))

    def test_again_at(self, share: float, why: str) -> Iterator[Ruling]:
        """Every look gets its bounds at the new level, and a decision that supersedes the one before."""
        tested = list(self._tested_at(share))
        self.memory.alpha_share, self.design = share, self._design_at(share)
        for look, _ in tested:
            self.taken(look.number).plan = as_saved(look.plan, self.design.plan_type)
        for look, judgement in tested:
            if self.design.tests_at(look):
                yield self.retested(self.trial.roster.look(self.name, look.number), look.number, judgement.after(why))
        if (first := self.rejected_at) and not self.stops(self.memory.last_verdict):
            self.memory.last_verdict = self.taken(first).verdict  # a later look does not undo a rejection

    def retested(self, look: LookRecord, number: int, judgement: Judgement) -> Ruling:
        fired = overturns(judgement, look)
        return self.record(look, self.ruling(judgement, number, fired=fired, replaces=look.decision))

    def fix_look(self, size: int, *, short: bool, tally: Tally | None = None) -> tuple[LookRecord, int, Judgement]:
        if self.family and self.memory.ended_after is None and self.name in self.trial.enrolment.ended_rules:
            self.memory.ended_after = self.memory.looks_taken
        return super().fix_look(size, short=short, tally=tally)

    def carry_forward(self, look: int, judgement: Judgement) -> None:
        super().carry_forward(look, judgement)
        if self.family is None:
            return
        memory, stored = self.memory, self.trial.roster.look(self.name, look)
        memory.rejecting = sorted({*memory.rejecting} - {look} | ({look} if self.design.rejects(judgement) else set()))
        memory.may_move_alpha = True
        if look in memory.signed and stored.signed_tally is None:
            stored.signed_tally = dict(stored.tally)

    def remark(
        self, judgement: Judgement, look: int | None, *, fired: bool, replaces: str | None, provisional: bool = False
    ) -> Ruling:
        if look and (first := self.rejected_at) and first < look and not self.design.rejects(judgement):
            judgement = replace(judgement, reason=f"{judgement.reason} The rejection at analysis {first} stands.")
        return super().remark(judgement, look, fired=fired, replaces=replaces, provisional=provisional)

    def qualified(self, judgement: Judgement) -> Judgement:
        judgement, family, share = super().qualified(judgement), self.family, self.alpha_share
        if family is None or share is None:
            return judgement
        settled = self.design.rejects(judgement)
        reason = f"{judgement.reason} {holding(family, self.name, share, settled=settled)}"
        failing = {*judgement.values.get("verdicts", {}).values()} - {"continue", NOT_EVALUABLE, *REJECTING}
        if failing and (cost := cost_of_dropping(self.trial.protocol, self.name)):
            reason = f"{reason} {cost}"
        return replace(judgement, reason=reason, values=judgement.values | {"alpha_held": family.alpha_at(share)})

    def tables(self, most_rows: int | None = ROWS_ON_A_PAGE) -> list[Table]:
        if (family := self.family) is None:
            return super().tables(most_rows)
        whole = super(SharingDriver, self._at_share(1.0)).tables(most_rows)
        graph, *rest = graph_tables(family, self.name, self.trial.protocol.names, self._design_at)
        cost = cost_of_dropping(self.trial.protocol, self.name)
        return [graph, *([Table(cost)] if cost else []), *rest, *whole]

    def _counts(self, look: int) -> bool:
        """A provisional look decides nothing, and nor does one that is only for the record."""
        ended = self.memory.ended_after
        return look not in self.memory.unsigned and (ended is None or look <= ended)

    def _design_at(self, share: float | None) -> LookDesign[Any, Any]:
        settings = self.settings if share is None else self.settings.with_share(share)
        design: LookDesign[Any, Any] = self.kind.design(settings, self.protocol)
        return design

    def _at_share(self, share: float) -> Self:
        other = copy(self)
        other.design = self._design_at(share)
        return other

    def _tested_at(self, share: float) -> Iterator[tuple[Look, Judgement]]:
        """Each look as if it had always held this share, on the data that were signed if any were."""
        earlier: list[Look] = []
        for number in self._past:
            then, stored = self.at_look(number)._at_share(share), self.trial.roster.look(self.name, number)  # noqa: SLF001
            look = replace(self.look(number), earlier=tuple(earlier))
            look = replace(look, plan=then.design.plan(look))
            judgement = then.judge(stored.tally if stored.signed_tally is None else stored.signed_tally, number, look)
            carried = {name: it for name, it in judgement.values.items() if name in then.design.carried_forward}
            earlier.append(replace(look, verdict=judgement.verdict, values=json.loads(json.dumps(carried))))
            yield look, judgement
