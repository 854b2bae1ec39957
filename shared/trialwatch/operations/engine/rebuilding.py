"""While state is rebuilt, the log's conclusions are checked, not written again."""

from typing import Any

from sqlmodel import col, func, select

from trialwatch.conduct.effects import weights_failure
from trialwatch.conduct.outputs import Decision, Finding, Notice, Output
from trialwatch.conduct.runner import failure_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import SYSTEM
from trialwatch.operations.core.logged import action_draft
from trialwatch.operations.core.service import Transaction
from trialwatch.operations.engine.recompute import agree
from trialwatch.protocol.actions import Action
from trialwatch.storage.tables import Entry

_COMPARED = {"look", "n", "verdict", "holds", "effects"}


def reconcile(transaction: Transaction, trial: Trial, outputs: list[Output], *, last: bool) -> list[Output]:
    """Keep only the decisions that a failed rule missed, with their alerts, and rules that still fail.

    If the log decided otherwise, a hold that it placed may not have been reproduced. So enrolment is held.
    """
    decisions = {output.id: output for output in outputs if isinstance(output, Decision)}
    logged = {ref: entry.content()["data"] for ref, entry in transaction.log.find("decision", list(decisions)).items()}
    missed = decisions.keys() - logged.keys()
    kept: list[Output] = [decision for decision in decisions.values() if decision.id in missed]
    notices = [output for output in outputs if isinstance(output, Notice)]
    kept += [notice for notice in notices if notice.decision in missed]
    if any(_restricts(decisions[ref]) for ref in missed):
        kept += [notice for notice in notices if notice.topic == "enrolment"][-1:]
    differing = {old["rule"] for ref, old in logged.items() if not _is_reproduced(old, decisions[ref])}
    if last:
        differing |= _skip_unreproduced_ids(transaction, trial)
        for rule, message in trial.state.failures.items():
            kept += failure_of(rule, message)
        kept += weights_failure(trial.state.weights_fault) if trial.state.weights_fault else []
    for rule in sorted(differing):
        message = f"On rebuilding, rule {rule} decided otherwise than the log records. Enrolment is held for review."
        transaction.append([action_draft(Action(action="hold", reason=message), SYSTEM)])
        kept += [Finding("failure", message, rule=rule), Notice("failure", "urgent", ("statistician", "dsmb"), message)]
    return kept


def _restricts(decision: Decision) -> bool:
    closures = ("close_arm", "close_population", "close_enrolment")
    return decision.holds or any(it["effect"] in closures for it in decision.effects)


def _is_reproduced(logged: dict[str, Any], decision: Decision) -> bool:
    """In all that bears on enrolment and allocation. Releases before 0.5.0 logged no `effects`."""
    derived = decision.model_dump(mode="json")
    same_dose = logged["values"].get("next_dose") == derived["values"].get("next_dose")
    return same_dose and agree({key: logged[key] for key in logged.keys() & _COMPARED}, derived)


def _skip_unreproduced_ids(transaction: Transaction, trial: Trial) -> set[str]:
    counts = (
        select(Entry.rule, func.count()).filter_by(trial=transaction.trial, kind="decision").group_by(col(Entry.rule))
    )
    short = set()
    for name, logged in transaction.session.exec(counts):
        if name in trial.rules and trial.rules[name].memory.decisions < logged:
            trial.rules[name].memory.decisions = logged
            short.add(name)
    return short
