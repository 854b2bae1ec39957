"""One trial in the live fold, with a record of each entry and of what followed from it."""

import logging
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter

from trialwatch.conduct.inputs import Input
from trialwatch.conduct.outputs import Decision, Output
from trialwatch.conduct.roster import Archive, Look, Participant, Timer
from trialwatch.conduct.state import TrialState
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.model import Protocol
from trialwatch.rules.judgement import Judgement

_STATE, _PARTICIPANT, _LOOK = TypeAdapter(TrialState), TypeAdapter(Participant), TypeAdapter(Look)


class CheckFailed(AssertionError):
    """The kind does not conform, or the check had nothing to try it on. The message says what to do."""


@dataclass(frozen=True, slots=True)
class Step:
    entry: Input
    at: datetime
    outputs: Sequence[Output] = ()

    def decisions(self, rule: str) -> list[Decision]:
        return [it for it in self.outputs if isinstance(it, Decision) and it.rule == rule]


class Run:
    def __init__(self, protocol: Protocol, steps: Iterable[Step] = (), *, seed: int = 0) -> None:
        self.trial, self.seed, self.steps, self._saved = Trial(protocol), seed, list[Step](), _Saved()
        self.follow(steps)

    def apply(self, entry: Input, at: datetime) -> Step:
        with _failures_raised():
            self.steps.append(Step(entry, at, self.trial.apply(entry, at)))
        return self.steps[-1]

    def follow(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.apply(step.entry, step.at)

    def restart(self) -> None:
        self.trial = self._saved.reopen(self.trial)

    @property
    def outputs(self) -> list[Output]:
        return [output for step in self.steps for output in step.outputs]

    def status(self) -> dict[str, Any]:
        for rule in self.trial.rules.values():
            rule.view()  # the status would hide the traceback of a design that raises here
        return status_of(self.trial, self.trial.rules, unblinded=True).model_dump()

    def decisions(self, rule: str) -> list[Decision]:
        return [decision for step in self.steps for decision in step.decisions(rule)]

    def looks(self, rule: str) -> dict[int, int]:
        """The index of the step at which each look was taken, by the look's number."""
        taken: dict[int, int] = {}
        for index, step in enumerate(self.steps):
            for decision in step.decisions(rule):
                if decision.look:
                    taken.setdefault(decision.look, index)
        return taken


def require_same(expected: Sequence[Any], found: Sequence[Any], when: str, advice: str) -> None:
    for ours, theirs in zip([*expected, None], [*found, None], strict=False):
        if ours != theirs:
            raise CheckFailed(f"{when}, {_difference(ours, theirs)}\n{advice}")


def _difference(expected: Any, found: Any, path: str = "") -> str:
    """Names the first part that differs."""
    match expected, found:
        case Decision(), Decision():
            return _difference(dict(expected), dict(found), f"decision {expected.id}: ")
        case Judgement(), Judgement():
            return _difference(asdict(expected), asdict(found), path)
        case dict(), dict():
            key = next(key for key in expected | found if expected.get(key, ...) != found.get(key, ...))
            return _difference(expected.get(key), found.get(key), f"{path}{key}.")
        case list(), list() if len(expected) == len(found):
            return _difference(dict(enumerate(expected)), dict(enumerate(found)), path)
    return f"{path.removesuffix('.') or 'the output'} was {found!r}, and should have been {expected!r}."


class _Raise(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if error := sys.exception():
            raise CheckFailed(
                f"The {record.getMessage()}: {error}\nA live trial would stop allocating and alert its statistician."
            ) from error


@contextmanager
def _failures_raised() -> Iterator[None]:
    """The fold carries on past a rule that raises, and only logs it. Its author needs the traceback."""
    log, handler = logging.getLogger("trialwatch.conduct"), _Raise(logging.ERROR)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class _Saved(Archive):
    """Keeps every record as JSON, as the database does."""

    def __init__(self) -> None:
        self._people: dict[str, bytes] = {}
        self._looks: dict[tuple[str, int], bytes] = {}
        self._due: dict[str, tuple[datetime | None, int]] = {}

    def reopen(self, trial: Trial) -> Trial:
        for name, person in trial.roster.changed.items():
            self._people[name] = _PARTICIPANT.dump_json(person, exclude_none=True)
            self._due[name] = person.due_at, person.order
        self._looks |= {key: _LOOK.dump_json(look) for key, look in trial.roster.looks.items()}
        return Trial(trial.protocol, _STATE.validate_json(_STATE.dump_json(trial.snapshot())), self)

    def participants(self, ids: Collection[str]) -> list[Participant]:
        return [_PARTICIPANT.validate_json(self._people[name]) for name in ids if name in self._people]

    def ids(self) -> list[str]:
        return list(self._people)

    def timers(self, after: Timer | None, limit: int) -> list[Timer]:
        timers = sorted((due, order, name) for name, (due, order) in self._due.items() if due)
        return [timer for timer in timers if after is None or timer > after][:limit]

    def look(self, rule: str, number: int) -> Look:
        return _LOOK.validate_json(self._looks[rule, number])
