"""Derives a trial's decisions and allocations again from an export alone."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime
from itertools import takewhile
from math import isclose
from typing import Any

from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import ActionTaken, Allocation, Amendment, Input, Upgrade
from trialwatch.conduct.kit_entries import Dispensing
from trialwatch.conduct.loading import logged_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.plugins import builds_in
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.erasure import with_stand_ins
from trialwatch.ledger.verification import Broken
from trialwatch.operations.core.logged import input_of
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.protocol.events import AnyEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, refuse_if_any
from trialwatch.rules.registry import KINDS, Build, KindUnavailable

_COMPARED = ("rule", "look", "n", "verdict", "fired", "holds", "caused_by", "supersedes", "values", "protocol_version")
_ADDED_LATER = {"kind_version", "effects", "final"}
_MOST_SHOWN = 50


class Differences(Broken):
    """The log's conclusions are not those that its entries give. `shown` has the first of `count` differences."""

    def __init__(self, shown: list[str], count: int) -> None:
        super().__init__("; ".join(shown))
        self.shown, self.count = shown, count


@dataclass(slots=True)
class Reproduced:
    decisions: int = 0
    allocations: int = 0
    unlogged: int = 0  # decisions that follow from the entries, but which the service had not yet logged
    corrected: list[Decision] = field(default_factory=list)  # what this release's corrections add to an older log


def inputs_in(entries: Iterable[Sealed], protocol: Protocol) -> Iterator[tuple[Input, datetime]]:
    """An export's inputs, for replaying under a protocol that need not be the one they were logged under."""
    for entry in map(_whole, with_stand_ins(entries)):
        given = input_of(entry)
        protocol = given.protocol if isinstance(given, Amendment) else protocol
        checked = given.action if isinstance(given, ActionTaken) else given
        if isinstance(checked, Action | AnyEvent):
            refuse_if_any(problem.under(f"entry {entry.seq}") for problem in checked.check(protocol))
        if given:
            yield given, entry.recorded_at


def recompute(entries: Iterable[Sealed]) -> Reproduced:
    """Raises `Differences` if any decision or allocation does not follow from the entries before it."""
    comparison = _Comparison()
    shown, count = list[str](), 0
    try:
        for count, difference in enumerate(comparison.differences_in(entries), 1):
            shown += [difference] if count <= _MOST_SHOWN else []
    except KindUnavailable as error:
        shown, count = [*shown, f"the decisions cannot be recomputed. {str(error).rstrip('.')}"], count + 1
    if count:
        raise Differences(shown, count)
    return comparison.reproduced


class _Comparison:
    def __init__(self) -> None:
        self.reproduced = Reproduced()
        self._trial: Trial | None = None
        self._unlogged: dict[str, Decision] = {}
        self._passed_over: dict[str, int] = {}  # decisions that should have been logged by now, and by which entry
        self._failed_rules: set[str | None] = set()
        self._builds: dict[str, Build] = {}  # as the log last gave them

    def differences_in(self, entries: Iterable[Sealed]) -> Iterator[str]:
        for entry in map(_whole, with_stand_ins(entries)):
            try:
                yield from (f"entry {entry.seq}: {difference}" for difference in self._take(entry))
            except (ValueError, LookupError, TypeError, InvalidInput):
                yield f"entry {entry.seq}: the rules cannot take it in, so nothing after it was compared"
                return
        for name, seq in self._passed_over.items():
            if name in self._unlogged and self._unlogged[name].rule not in self._failed_rules:
                yield f"entry {seq}: decision {name} follows from the entries before it, but was never logged"
        self.reproduced.unlogged = len(self._unlogged)
        if self._trial and self._trial.state.lacking:
            outputs = self._trial.apply(Upgrade(), self._trial.state.now)
            self.reproduced.corrected = [output for output in outputs if isinstance(output, Decision)]

    def _take(self, entry: Sealed) -> Iterator[str]:
        content = entry.content()
        kind, data = content["kind"], content["data"]
        if kind in ("protocol", "plugin_changed"):
            self._builds |= builds_in(data)
        # Decisions are logged in order, and a person's action or an allocation waits for all that are due.
        if kind == "decision" or (kind in ("action", "allocation") and content["role"] != "system"):
            for name in takewhile(data.get("id", "").__ne__, self._unlogged):
                self._passed_over.setdefault(name, entry.seq)
        if self._trial is None:
            self._trial = Trial(logged_protocol(data))
        elif given := input_of(entry):
            if isinstance(given, Allocation):
                yield from _compare_allocation(given, self._trial)
                self.reproduced.allocations += 1
            elif isinstance(given, Dispensing) and (given.draw or content["role"] != "pharmacist"):
                yield from _compare_dispensing(given, self._trial)
            outputs = self._trial.apply(given, entry.recorded_at)
            self._unlogged |= {it.id: it for it in outputs if isinstance(it, Decision)}
        elif kind == "decision":
            yield from _compare(data, self._unlogged.pop(data["id"], None), self._builds.get(data["kind"], Build()))
            self.reproduced.decisions += 1
        elif kind == "failure":
            self._failed_rules.add(data.get("rule"))


def _whole(entry: Sealed) -> Sealed:
    if entry.payload is None and not entry.content():
        raise InvalidInput(f"the payload of entry {entry.seq} is withheld; the rules can be run only on a full export")
    return entry


def _compare(logged: dict[str, Any], derived: Decision | None, build: Build) -> Iterator[str]:
    other_code = build.package is not None and build != KINDS.build_of(logged["kind"])
    advice = f" (the plug-in's code has changed; install {build.package} as it then was)" if other_code else ""
    if derived is None:
        yield f"decision {logged['id']} does not follow from the entries before it{advice}"
        return
    # Another release may word a decision otherwise, or record more; this one must give the very same.
    same_release = logged["software_version"] == derived.software_version and not other_code
    compared = None if same_release else {*_COMPARED, *(logged.keys() & _ADDED_LATER)}
    for key, value in derived.model_dump(mode="json", include=compared).items():
        if not agree(logged.get(key), value) or (same_release and not agree(value, logged.get(key))):
            yield f"decision {derived.id} has {key} {logged.get(key)}, but the entries give {value}{advice}"


def _compare_allocation(logged: Allocation, trial: Trial) -> Iterator[str]:
    request = AllocationRequest(participant=logged.participant, site=logged.site, baseline=logged.baseline)
    try:
        derived, _ = trial.admission.answer(request)
    except Refused as refusal:
        yield f"no allocation should have been given ({refusal})"
        return
    if not agree(asdict(logged), asdict(derived)):
        yield "the allocation is not the one that the seed and the entries before it give"


def _compare_dispensing(logged: Dispensing, trial: Trial) -> Iterator[str]:
    try:
        derived, _ = trial.admission.dispensary.answer(logged.participant, logged.visit)
    except Refused as refusal:
        yield f"no kit should have been given ({refusal})"
        return
    if not agree(asdict(logged), asdict(derived)):
        yield "the kit is not the one that the seed and the entries before it give"


def agree(logged: Any, derived: Any) -> bool:
    """Equal, but for the last digits, which vary between machines. A later release may add values."""
    if isinstance(logged, dict) and isinstance(derived, dict):
        return all(key in derived and agree(value, derived[key]) for key, value in logged.items())
    if isinstance(logged, list) and isinstance(derived, list):
        return len(logged) == len(derived) and all(map(agree, logged, derived))
    if isinstance(logged, int | float) and isinstance(derived, int | float):
        return isclose(logged, derived, rel_tol=1e-8, abs_tol=1e-9)
    return bool(logged == derived)
