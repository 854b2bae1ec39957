"""While state is rebuilt, the log's conclusions are checked, not written again."""

from typing import Any

from sqlmodel import col, func, select

from trialwatch.conduct.effects import weights_failure
from trialwatch.conduct.outputs import Decision, Finding, Notice, Output
from trialwatch.conduct.plugins import builds_in
from trialwatch.conduct.runner import SOFTWARE_VERSION, failure_of
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import SYSTEM
from trialwatch.ledger.log import Log
from trialwatch.operations.core.logged import action_draft
from trialwatch.operations.core.service import Transaction
from trialwatch.operations.engine.recompute import agree
from trialwatch.plots.history import occasion, verdict_of
from trialwatch.protocol.actions import Action
from trialwatch.protocol.model import RuleSettings
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.registry import KINDS
from trialwatch.storage.tables import Entry

_COMPARED = {"look", "n", "verdict", "holds", "effects"}
_CLOSING = ("stop", "close", "lock")
_FEWER = "It now takes fewer decisions than were logged."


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
    differing: dict[str, str] = {}  # for each rule, the first difference
    for ref, decision in decisions.items():
        if ref in logged and not _is_reproduced(logged[ref], decision):
            differing.setdefault(decision.rule, _difference(logged[ref], decision))
    if last:
        differing = dict.fromkeys(_skip_unreproduced_ids(transaction, trial), _FEWER) | differing
        for rule, message in trial.state.failures.items():
            kept += failure_of(rule, message)
        kept += weights_failure(trial.state.weights_fault) if trial.state.weights_fault else []
    for rule, difference in sorted(differing.items()):
        kept += _hold_for_review(transaction, rule, trial.protocol.rules[rule], difference)
    return kept


def _hold_for_review(transaction: Transaction, rule: str, settings: RuleSettings, difference: str) -> list[Output]:
    """Blinded roles read the hold's reason, so only the alert says what differs."""
    closed = any(it.content()["data"]["action"] in _CLOSING for it in transaction.log.of_kind("action"))
    what = f"On rebuilding, rule {rule} decided otherwise than the log records."
    cause, remedy = _cause_and_remedy(transaction.log, rule, settings.kind)
    state = "Enrolment is already closed." if closed else "Enrolment is held for review."
    reason = f"{what} {cause} {state}"
    transaction.append([action_draft(Action(action="hold", reason=reason), SYSTEM)])
    step = "the results are used" if closed else "anyone resumes enrolment"
    review = (
        "The logged decisions are kept, but the rule's status, holds and closures now follow the installed code. "
        f"The statistician should find out which is right before {step}."
    )
    summary = " ".join([what, *([difference] if settings.audience >= UNBLINDED else []), cause, state, review, remedy])
    return [Finding("failure", reason, rule=rule), Notice("failure", "urgent", ("statistician", "dsmb"), summary)]


def _cause_and_remedy(log: Log, rule: str, kind: str) -> tuple[str, str]:
    changes = (builds_in(entry.content()["data"]) for entry in reversed(log.of_kind("plugin_changed")))
    if build := next((it[kind] for it in changes if kind in it), None):
        return (
            f"The likely cause is that the code of its plug-in has changed (it is now from {build.package}).",
            "If the change was a mistake, put the earlier code back and restart every process, which rebuilds the "
            "trial again.",
        )
    first = log.read(col(Entry.kind) == "decision", col(Entry.rule) == rule, limit=1)
    compare = "`trialwatch verify --recompute` lists the differences."
    if any(entry.content()["data"]["software_version"] != SOFTWARE_VERSION for entry in first):
        return f"The likely cause is that trialwatch has changed to release {SOFTWARE_VERSION}.", compare
    return "The log shows no change in its code, so a library that it uses may have changed.", compare


def _difference(logged: dict[str, Any], decision: Decision) -> str:
    was, now = KINDS[decision.kind].verdict(logged["verdict"], logged.get("thresholds", ())), verdict_of(decision)
    as_logged = decision.model_copy(update={key: logged.get(key) for key in ("look", "final", "holds")})
    where = f"Decision {decision.id} ({occasion(as_logged)})"
    if was != now:
        return f'{where} was logged as "{was.label}", and now comes out as "{now.label}".'
    return f'{where} is still "{now.label}", but with another count, dose, hold or effect.'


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
