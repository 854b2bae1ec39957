"""How rules, verdicts and queries are spoken of on pages."""

import re
from dataclasses import dataclass

from trialwatch.conduct.outputs import Decision
from trialwatch.operations.overview.standing import RuleStanding
from trialwatch.plots.history import only_informs, verdict_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import ROLES, SEES_SAFETY, UNBLINDED
from trialwatch.reports.wording import words
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.looks import LookSettings, With
from trialwatch.rules.monitors import Monitor, MonitorSettings
from trialwatch.rules.registry import KINDS, chooses_doses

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
    "unknown_cause": "Causes that are not understood",
    "unknown_outcome": "Outcomes of adverse events that are not understood",
    "no_onset": "Adverse events with no date of onset",
    "duplicate": "Likely duplicates",
    "cannot_judge": "Events or results that a rule cannot judge",
    "contradicted": "Outcomes that events contradict",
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


def participants_to_review(decision: Decision, role: str) -> list[str]:
    """Those whom a halting rule counted, for a reader who may open anyone's timeline."""
    return decision.values["participants"] if decision.kind == "halting" and role in SEES_SAFETY else []


def is_unblinded(role: str) -> bool:
    return role in UNBLINDED


def current_verdict(decision: Decision) -> str:
    if only_informs(decision):
        return f"The signed verdict still applies: {verdict_of(decision).said}"
    return f"The {'provisional ' if decision.provisional else ''}verdict now: {verdict_of(decision).said}"


def warning(text: str) -> str:
    """A warning of the API's, with its role said in words."""
    return re.sub(r"[a-z_]+", lambda name: words(name[0]) if name[0] in ROLES else name[0], text)


def can_wait(rule: RuleStanding) -> bool:
    """A rule that needs someone now is shown first. Otherwise the protocol's order holds."""
    now = rule.now
    return not (now.error or now.holding or now.awaiting_cut or now.waiting)


def next_look(protocol: Protocol, rule: RuleStanding) -> NextLook:
    settings, now = protocol.rules[rule.name], rule.now
    last = KINDS[now.kind].verdict(now.last_verdict) if now.last_verdict else None
    if now.retired:
        return NextLook("This rule is retired, and has no more analyses.")
    if now.error:
        return NextLook("Nobody can be allocated until the fault is mended and the statistician rebuilds the trial.")
    if chooses_doses(now.kind):
        if now.last_verdict == "complete":
            return NextLook("Dose finding is complete.")
        expanding = any(it.values.get("open_doses") for it in rule.latest[:1])
        return NextLook(
            f"The next decision follows {'more outcomes in expansion' if expanding else 'the next cohort'}."
        )
    if not isinstance(settings, LookSettings):
        return NextLook(_after_firing(protocol, rule) if last and last.stops else "It is checked after every event.")
    if isinstance(settings.looks, With):
        return NextLook(f"It is assessed at each analysis of rule {settings.looks.rule}.")
    if waiting := now.values.get("waiting_look"):
        return NextLook(f"Analysis {waiting} is due, and waits for follow-up to its data cut-off.")
    if now.next_look_at is None or now.reached is None:
        return NextLook("Every planned analysis has been done.")
    reached, unit = now.reached
    which = "next interim" if settings.size_after(now.next_look_at) else "final"
    left = max(now.next_look_at - reached, 0)
    sentence = f"The {which} analysis is at {now.next_look_at:,} {unit}: {reached:,} counted, {left:,} to go."
    return NextLook(sentence, reached, now.next_look_at)


def _after_firing(protocol: Protocol, rule: RuleStanding) -> str:
    settings, said = protocol.rules[rule.name], ["The rule has been met, and is still checked after every event."]
    if rule.now.holding:
        said.append(f"Its hold waits for the {words(settings.decided_by)}'s decision.")
    if isinstance(settings, HaltingSettings):
        said.append(f"Each further case alerts{', and holds again' if settings.holds_again else ''}.")
    elif isinstance(settings, MonitorSettings) and KINDS[settings.kind].design.cases is not Monitor.cases:
        holds = settings.action == "hold" and settings.holds_again
        said.append(f"Each further case alerts{', and holds enrolment again' if holds else ''}.")
    return " ".join(said)
