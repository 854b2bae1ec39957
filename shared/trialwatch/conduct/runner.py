"""A trial's rules, consulted so that one which breaks stops no other."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import datetime
from importlib.metadata import version
from itertools import chain
from typing import Any

from trialwatch.conduct import effects
from trialwatch.conduct.blinding.arm_doubts import saying_who_is_left_out
from trialwatch.conduct.data_warnings import with_data_warnings
from trialwatch.conduct.drivers.base import AnyDriver, RuleContext, Ruling
from trialwatch.conduct.drivers.choice import driver_for
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.drivers.observations import adapter_for
from trialwatch.conduct.hypotheses import in_order_of_cut_off, settlement
from trialwatch.conduct.mending import Mending, because_of
from trialwatch.conduct.outputs import Decision, Finding, Notice, Output, Urgency
from trialwatch.conduct.plugins import builds_used_by, place_in_plugin
from trialwatch.conduct.roster import ArchiveUnavailable
from trialwatch.protocol.endings import IN_WORDS
from trialwatch.rules.judgement import Judgement

SOFTWARE_VERSION = version("trialwatch")
_TELL_WHOEVER_RANDOMISES = "Sites are blind, and have not been told which arm has closed. Tell whoever randomises."

log = logging.getLogger(__name__)


class RuleRunner:
    def __init__(self, trial: RuleContext) -> None:
        self._trial, self._state = trial, trial.state
        self.upgrade: Mending | None = None  # while rulings are being made because of one
        self._state.builds = builds_used_by(trial.protocol)
        for name, settings in sorted(trial.protocol.rules.items()):  # so that reordering the file changes no decision
            driver = driver_for(settings, trial.protocol)
            memory = adapter_for(driver.memory_type).validate_python(self._state.memories.get(name, {}))
            trial.rules[name] = driver(name, settings, memory, trial)
        active = (rule for rule in trial.rules.values() if not rule.settings.retired)
        self.active = sorted(active, key=lambda rule: rule.follows is not None)
        self._reweighings = [(it, type(it).reweigh) for it in self.active if it.settings.sets_weights]

    def save(self) -> None:
        for name, rule in self._trial.rules.items():
            adapter = adapter_for(rule.memory_type)
            self._state.memories[name] = adapter.dump_python(rule.memory, mode="json", exclude_defaults=True)

    def due_at(self) -> datetime | None:
        return min((due for rule in self.active if (due := rule.due_at) and due > self._state.now), default=None)

    def consult(
        self,
        ask: Callable[[AnyDriver], Iterator[Ruling]],
        cause: str | None,
        why: str | None = None,
        *,
        concludes: bool = False,
    ) -> list[Output]:
        """`why` says what has a look checked again, if it is not a correction."""
        outputs: list[Output] = []
        first = ((it, question, None) for it, question in (in_order_of_cut_off(self._trial) if concludes else ()))
        # Weights are checked last, since any rule may have closed an arm.
        asked = ((it, ask, why) for it in self.active)
        passed = ((it, settle, None) for it, settle in settlement(self._trial))
        weighed = ((it, check, why) for it, check in self._reweighings)
        for rule, question, because in chain(first, asked, passed, weighed):
            try:
                for ruling in question(rule):
                    outputs += self._enact(rule, ruling, cause, because)
            except (ArchiveUnavailable, MemoryError):
                raise
            except Exception as error:
                outputs += self._report(rule, error, cause)
        if self._state.weights or self._state.weights_fault:
            outputs += effects.check_weights(self._trial, cause)
        outputs += self._trial.notices
        self._trial.notices.clear()
        return outputs

    def note_fullness(self, cause: str | None) -> list[Output]:
        """Close enrolment while the trial, or any rule, has all its participants. A broken rule does not reopen it."""
        most, enrolment, outputs = self._trial.protocol.max_participants, self._state.enrolment, list[Output]()
        full = most is not None and self._state.enrolled >= most
        ended: dict[str, bool] = {}  # of escalations side by side, which close the trial only together
        for rule in self.active:
            try:
                if isinstance(rule, DoseDriver) and rule.settings.population:
                    ended[rule.settings.population] = rule.has_ended
                else:
                    full = full or rule.full
            except (ArchiveUnavailable, MemoryError):
                raise
            except Exception as error:
                outputs += self._report(rule, error, cause)
                full, ended[rule.name] = enrolment.full, False
        enrolment.full = full or (bool(ended) and all(ended.values()))
        enrolment.full_populations = [it for it in ended if ended[it] and it not in enrolment.closed_populations]
        return outputs

    def _enact(self, rule: AnyDriver, ruling: Ruling, cause: str | None, why: str | None) -> Iterator[Output]:
        judgement, settings = saying_who_is_left_out(rule, ruling.judgement), rule.settings
        roles = settings.notify
        if self.upgrade:
            judgement = because_of(self.upgrade.preamble(rule), judgement)
            roles = list(dict.fromkeys([*roles, "statistician", "dsmb"]))
        elif why:
            judgement = because_of(why, judgement)
        elif self._state.enrolment.locked:
            judgement = judgement.after("At the database lock")
        judgement = with_data_warnings(rule, judgement)
        json.dumps([judgement.values, judgement.inputs], allow_nan=False)  # what cannot be logged is this rule's fault
        effects.check(rule, judgement)
        applied = effects.apply(rule, ruling)
        fired = ruling.fired or bool(applied.news)
        found: dict[str, Any] = asdict(replace(judgement, effects=())) | {"effects": applied.effects}
        yield Decision(
            id=ruling.id,
            rule=rule.name,
            kind=settings.kind,
            kind_version=rule.kind.version,
            look=ruling.look,
            final=rule.is_final(ruling.look) if ruling.look and isinstance(rule, ScheduledDriver) else None,
            fired=fired,
            holds=applied.holds,
            provisional=ruling.provisional,
            caused_by=cause,
            supersedes=ruling.supersedes,
            corrections=list(self.upgrade.bearing_on(rule)) if self.upgrade else [],
            at=self._state.now,
            protocol_version=self._state.protocol_version,
            software_version=SOFTWARE_VERSION,
            **found,
        )
        if fired:
            urgency: Urgency = "urgent" if ruling.urgent or applied.holds or applied.news else "routine"
            about = {"rule": rule.name, "decision": ruling.id}
            summary = " ".join([*self._headline(rule, judgement), judgement.reason, *applied.news])
            if ruling.announces and (ending := settings.ends.get(judgement.verdict)):
                summary += f" The protocol says that this verdict {IN_WORDS[ending]}."
            if self._closes_an_arm_elsewhere(applied):
                roles, summary = list(dict.fromkeys([*roles, "statistician"])), f"{summary} {_TELL_WHOEVER_RANDOMISES}"
            yield Notice("decision", urgency, tuple(roles), summary, about, decision=ruling.id)
        if ruling.provisional and ruling.supersedes is None:
            summary = (
                f"Analysis {ruling.look} of rule {rule.name} is due. Have its data cleaned, and then sign its data cut."
            )
            cut = {"rule": rule.name, "look": ruling.look}
            yield Notice("data_cut", "urgent", ("statistician",), summary, cut, decision=ruling.id)
        if (ruling.announces or applied.restricts) and settings.announce:
            yield Notice(
                "announcement", "urgent", tuple(settings.announce.to), settings.announce.text, decision=ruling.id
            )

    def _closes_an_arm_elsewhere(self, applied: effects.Applied) -> bool:
        protocol = self._trial.protocol
        closes = any(it["effect"] == "close_arm" for it in applied.effects)
        return closes and protocol.is_double_blind and not protocol.allocation

    def _headline(self, rule: AnyDriver, judgement: Judgement) -> list[str]:
        """A built-in kind's reason says what was concluded. A plug-in's may give only the figures."""
        label = rule.kind.verdict(judgement.verdict).label.removesuffix(".")
        is_said = re.search(rf"(?<!\w){re.escape(label)}(?!\w)", judgement.reason, re.IGNORECASE)
        return [f"{label}."] if self._state.builds[rule.settings.kind].package and not is_said else []

    def _report(self, rule: AnyDriver, error: Exception, cause: str | None) -> Iterator[Output]:
        """The rule is still consulted, but its counts cannot be trusted until the trial is rebuilt."""
        if rule.name not in self._state.failures:
            log.error("rule %s of trial %s failed with %s", rule.name, self._trial.protocol.id, type(error).__name__)
            message = self._state.failures[rule.name] = failure_in_words(rule, error)
            yield from failure_of(rule.name, message, cause)


def failure_in_words(rule: AnyDriver, error: Exception) -> str:
    place = place_in_plugin(rule.kind, error)
    return f"Rule {rule.name} failed: {ascii(error)[:500]}{f', at {place}' if place else ''}"


def failure_of(rule: str, message: str, cause: str | None = None) -> list[Output]:
    return [
        Finding("failure", message, rule=rule, caused_by=cause),
        Notice("failure", "urgent", ("statistician",), message, {"rule": rule}),
    ]
