"""Derives a trial's decisions and allocations again from an export alone."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import takewhile
from math import isclose
from typing import Any

from trialwatch.conduct.gate import Refused
from trialwatch.conduct.inputs import ActionTaken, Allocation, Amendment, Input
from trialwatch.conduct.loading import accepted_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Sealed
from trialwatch.ledger.verification import Broken
from trialwatch.operations.logged import input_of
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.protocol.events import AnyEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, refuse_if_any

_COMPARED = ("rule", "look", "n", "verdict", "fired", "holds", "caused_by", "supersedes", "values", "protocol_version")


@dataclass(slots=True)
class Reproduced:
    decisions: int = 0
    allocations: int = 0
    unlogged: int = 0  # decisions that follow from the entries, but which the service had not yet logged


def inputs_in(entries: Iterable[Sealed], protocol: Protocol) -> Iterator[tuple[Input, datetime]]:
    """An export's inputs, for replaying under a protocol that need not be the one they were logged under."""
    for entry in map(_whole, entries):
        given = input_of(entry)
        protocol = given.protocol if isinstance(given, Amendment) else protocol
        checked = given.action if isinstance(given, ActionTaken) else given
        if isinstance(checked, Action | AnyEvent):
            refuse_if_any(problem.under(f"entry {entry.seq}") for problem in checked.check(protocol))
        if given:
            yield given, entry.recorded_at


def recompute(entries: Iterable[Sealed]) -> Reproduced:
    """Raises `Broken` at the first decision or allocation that does not follow from the entries before it."""
    trial, reproduced = None, Reproduced()
    unlogged: dict[str, Decision] = {}
    passed_over: dict[str, int] = {}  # decisions that should have been logged by now, and the entry that showed it
    failed_rules: set[str | None] = set()
    for entry in map(_whole, entries):
        content = entry.content()
        kind, data = content["kind"], content["data"]
        # Decisions are logged in order, and a person's action or an allocation waits for all that are due.
        if kind == "decision" or (kind in ("action", "allocation") and content["role"] != "system"):
            for name in takewhile(data.get("id", "").__ne__, unlogged):
                passed_over.setdefault(name, entry.seq)
        if trial is None:
            trial = Trial(accepted_protocol(data["protocol"]))
        elif given := input_of(entry):
            if isinstance(given, Allocation):
                _compare_allocation(entry.seq, given, trial)
                reproduced.allocations += 1
            unlogged |= {it.id: it for it in trial.apply(given, entry.recorded_at) if isinstance(it, Decision)}
        elif kind == "decision":
            _compare(entry.seq, data, unlogged.pop(data["id"], None))
            reproduced.decisions += 1
        elif kind == "failure":
            failed_rules.add(data.get("rule"))
    for name, seq in passed_over.items():
        if name in unlogged and unlogged[name].rule not in failed_rules:
            raise Broken(f"entry {seq}: decision {name} follows from the entries before it, but was never logged")
    reproduced.unlogged = len(unlogged)
    return reproduced


def _whole(entry: Sealed) -> Sealed:
    if entry.payload is None:
        raise InvalidInput(f"the payload of entry {entry.seq} is withheld; the rules can be run only on a full export")
    return entry


def _compare(seq: int, logged: dict[str, Any], derived: Decision | None) -> None:
    if derived is None:
        raise Broken(f"entry {seq}: decision {logged['id']} does not follow from the entries before it")
    # Another release may word a decision otherwise, or record more; this one must give the very same.
    same_release = logged["software_version"] == derived.software_version
    for key, value in derived.model_dump(mode="json", include=None if same_release else set(_COMPARED)).items():
        if not _agree(logged.get(key), value) or (same_release and not _agree(value, logged.get(key))):
            raise Broken(
                f"entry {seq}: decision {derived.id} has {key} {logged.get(key)}, but the entries give {value}"
            )


def _compare_allocation(seq: int, logged: Allocation, trial: Trial) -> None:
    request = AllocationRequest(participant=logged.participant, site=logged.site, baseline=logged.baseline)
    try:
        derived, _ = trial.admission.answer(request)
    except Refused as refusal:
        raise Broken(f"entry {seq}: no allocation should have been given ({refusal})") from None
    if not _agree(asdict(logged), asdict(derived)):
        raise Broken(f"entry {seq}: the allocation is not the one that the seed and the entries before it give")


def _agree(logged: Any, derived: Any) -> bool:
    """Equal, but for the last digits, which vary between machines. A later release may add values."""
    if isinstance(logged, dict) and isinstance(derived, dict):
        return all(key in derived and _agree(value, derived[key]) for key, value in logged.items())
    if isinstance(logged, list) and isinstance(derived, list):
        return len(logged) == len(derived) and all(map(_agree, logged, derived))
    if isinstance(logged, int | float) and isinstance(derived, int | float):
        return isclose(logged, derived, rel_tol=1e-8, abs_tol=1e-9)
    return bool(logged == derived)
