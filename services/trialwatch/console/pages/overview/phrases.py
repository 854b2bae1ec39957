"""How rules, verdicts and queries are spoken of on pages."""

import re
from dataclasses import dataclass

from trialwatch.conduct.outputs import Decision
from trialwatch.designs.group_sequential.settings import SequentialSettings
from trialwatch.operations.overview.standing import RuleStanding
from trialwatch.plots.history import only_informs
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import ROLES, UNBLINDED
from trialwatch.reports.wording import heading, words
from trialwatch.rules.looks import LookSettings, With
from trialwatch.rules.registry import chooses_doses

_KINDS = {
    "boin": "Dose finding by toxicity",
    "boin12": "Dose finding by toxicity and efficacy",
    "bayes_safety": "Safety",
    "group_sequential": "Efficacy",
    "enrichment": "Efficacy, with enrichment",
    "bayes_normal": "Efficacy",
    "count": "A count of participants",
    "rate_gap": "A gap between the arms",
    "enrolment_target": "Enrolment target",
}
_TONES = {
    **dict.fromkeys(("harm", "stop"), "bad"),
    **dict.fromkeys(("futility", "refer", "enrich", "triggered", "deescalate", "not_evaluable"), "warn"),
    **dict.fromkeys(("benefit", "complete"), "good"),
}
QUERIES = {
    "overdue": "Overdue outcomes",
    "conflict": "Conflicts",
    "deviation": "Deviations",
    "provisional": "Outcomes assessed too early",
    "outside_window": "Outcomes dated outside their window",
    "not_enrolled": "Events waiting for an enrolment",
    "stray_correction": "Corrections of unknown events",
    "no_baseline": "Missing baseline values",
    "late_report": "Serious events reported late",
    "out_of_range": "Values outside their range",
    "future_date": "Dates far in the future",
    "crossover": "Crossovers",
    "report_due": "Regulatory reports that may be due",
}


@dataclass(frozen=True, slots=True)
class NextLook:
    sentence: str
    reached: int = 0
    planned: int | None = None


def kind(name: str) -> str:
    return _KINDS.get(name) or heading(name)


def tone(verdict: str) -> str:
    return _TONES.get(verdict, "")


def is_unblinded(role: str) -> bool:
    return role in UNBLINDED


def occasion(decision: Decision) -> str:
    return f"Look {decision.look}" if decision.look else "Between looks"


def standing_verdict(decision: Decision) -> str:
    if only_informs(decision):
        return f"The signed verdict still stands: {words(decision.verdict)}"
    return f"The {'provisional ' if decision.provisional else ''}verdict now: {words(decision.verdict)}"


def warning(text: str) -> str:
    """A warning of the API's, with its role said in words."""
    return re.sub(r"[a-z_]+", lambda name: words(name[0]) if name[0] in ROLES else name[0], text)


def prominence(rule: RuleStanding) -> tuple[bool, ...]:
    """What needs someone comes first; then what the trial is for; then the watch on its safety."""
    now = rule.now
    guards = now.kind in ("bayes_safety", "count", "rate_gap", "enrolment_target")
    return now.retired, not (now.error or now.holding or now.awaiting_cut), guards, not rule.latest


def next_look(protocol: Protocol, rule: RuleStanding) -> NextLook:
    settings, now = protocol.rules[rule.name], rule.now
    if now.retired:
        return NextLook("This rule is retired, and takes no more looks.")
    if chooses_doses(now.kind):
        if now.last_verdict == "complete":
            return NextLook("Dose finding is complete.")
        expanding = any(it.values.get("open_doses") for it in rule.latest[:1])
        return NextLook(f"The next look follows {'more outcomes in expansion' if expanding else 'the next cohort'}.")
    if not isinstance(settings, LookSettings):
        fired = now.last_verdict == "triggered"
        return NextLook("It has fired, and fires only once." if fired else "It is checked after every event.")
    if isinstance(settings.looks, With):
        return NextLook(f"It looks whenever rule {settings.looks.rule} does.")
    if waiting := now.values.get("waiting_look"):
        return NextLook(f"Look {waiting} has fallen due, and waits for follow-up to its cut-off.")
    if now.next_look_at is None:
        return NextLook("Every planned look has been taken.")
    reached, unit = now.n, "treated participants" if now.kind == "bayes_safety" else "participants"
    if isinstance(settings, SequentialSettings) and protocol.endpoints[settings.endpoint].type == "time_to_event":
        reached, unit = round(now.values.get("information", 0) * settings.planned_size), "events"
    left = max(now.next_look_at - reached, 0)
    sentence = f"The next look is at {now.next_look_at:,} {unit}: {reached:,} counted, {left:,} to go."
    return NextLook(sentence, reached, now.next_look_at)
