"""What each topic of alert is called, what it asks of its reader, and where they go next."""

from dataclasses import dataclass, field

from trialwatch.console.navigation import tabs_for
from trialwatch.console.visits import TrialVisit
from trialwatch.operations.alerts.inbox import Alert, Letter, Opened
from trialwatch.plots.history import occasion, only_informs, verdict_of
from trialwatch.protocol.adverse_events.seriousness import CRITERIA
from trialwatch.protocol.events import EVENT, AdverseEvent
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.reported_dates import LATER_DATES
from trialwatch.reports.wording import as_reported, heading, shown

_RECOMMENDERS = ("dsmb", "safety_monitor")


@dataclass(frozen=True, slots=True)
class Step:
    label: str
    path: tuple[str, ...]
    query: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Topic:
    title: str
    advice: str | None = None
    step: Step | None = None


def _queries(label: str, kind: str) -> Step:
    return Step(label, ("queries",), {"kind": kind})


_OVERVIEW, _SITE = Step("See the overview", ("overview",)), Step("See who can be enrolled", ("site",))
_COMMITTEE = Step("Go to the committee's page", ("committee",))
_BLINDING = Step("See the trial's blinding", ("blinding",))
_HELD = Step("See who is on hold", ("site",))
_DELIVERIES = Step("See the deliveries", ("deliveries",))
_STOCK, _MARK = Step("See the stock", ("pharmacy",)), Step("Mark kits", ("pharmacy", "mark"))
_FEEDS = Step("See the feeds", ("feeds",))
_REPORTS_DUE = Step("See the worklist", ("cases",))

_TOPICS = {
    "follow_up": Topic("Follow-up is needed", "Report each participant's event or latest contact, with its date."),
    "alpha": Topic("A hypothesis holds another alpha", "Read the rule's decisions at its new level.", _OVERVIEW),
    "late_reports": Topic(
        "Late reports bear on an analysis", "Its verdict stands. Weigh these reports before acting on it.", _OVERVIEW
    ),
    "look_waits": Topic("An analysis waits for follow-up", "Nothing is concluded until it has come.", _OVERVIEW),
    "no_longer_serious": Topic(
        "A serious event was downgraded or retracted", "Check that this is right. Its clock has stopped.", _REPORTS_DUE
    ),
    "no_longer_due": Topic("An upgrade has ended or postponed deadlines", "Check each case.", _REPORTS_DUE),
    "serious_adverse_event": Topic(
        "Serious adverse event", "Assess it. This alert is not a report to a regulator.", _REPORTS_DUE
    ),
    "adverse_event_needed": Topic("An adverse event report is needed", "No reporting clock runs until it is made."),
    "report_due": Topic(
        "A regulatory report is due",
        "Record it once it has been sent, or close the case if none is needed.",
        _REPORTS_DUE,
    ),
    "case_question": Topic("The safety monitor has a question", "A report to the regulator may wait for your answer."),
    "case_answer": Topic("A site has answered your question", None, _REPORTS_DUE),
    "announcement": Topic("Announcement", "These words were fixed beforehand in the protocol."),
    "failure": Topic(
        "A rule has failed", "Its results cannot be trusted until the cause has been put right.", _OVERVIEW
    ),
    "weights": Topic("A rule's allocation weights are not being followed", None, _OVERVIEW),
    "reopened": Topic("A rule's closure has been lifted", None, _OVERVIEW),
    "plugin_changed": Topic("The code of a plug-in has changed", "Check that this was intended.", _OVERVIEW),
    "stalled": Topic("Work has stalled", "Tell the operator.", _OVERVIEW),
    "quiet_feed": Topic("No events are arriving", "The rules see only what is reported. Check the feed.", _OVERVIEW),
    "feed_failing": Topic("A feed is failing", "It may have recovered since this was sent.", _FEEDS),
    "mass_change": Topic("A mass change is held", "Check that the source is right before you release it.", _FEEDS),
    "quarantine": Topic(
        "Data are in quarantine",
        "No rule sees them until they, or their mapping, are corrected.",
        Step("See the quarantine", ("feeds", "quarantine")),
    ),
    "unused_paths": Topic(
        "A source sends fields that are not mapped",
        "No rule sees them.",
        Step("See the imports", ("feeds",)),
    ),
    "allocation_withdrawn": Topic("An allocation has been withdrawn", None, _SITE),
    "sentinels": Topic("The sentinels' wait has changed", "It may have changed again since this was sent.", _SITE),
    "sentinel_review": Topic("Sentinels await your review", None, Step("Record the review", ("committee",))),
    "low_stock": Topic("A site is low on kits", "Send kits of every arm together.", _STOCK),
    "kits_expiring": Topic("Kits are near their expiry", "Send others before they can no longer be given.", _STOCK),
    "kit_refused": Topic("A site was refused a kit", "A participant may be waiting. Tell the site no arm.", _STOCK),
    "kit_reported": Topic("A site has reported a kit as unfit", None, _STOCK),
    "kit_set_aside": Topic("A kit has been set aside", None, _MARK),
    "wrong_kit": Topic("A wrong kit may have been given", None, Step("See the kits", ("pharmacy", "kits"))),
    "kit_unfit": Topic("Kits that were given out must not be used", None, Step("Get a replacement", ("kits",))),
    "kit_released": Topic("Kits are out of quarantine", "Check a participant's kits before you give one."),
    "kit_recount": Topic("The stock must be confirmed", "No kit is given until it is.", _MARK),
    "enrolment": Topic("Enrolment has changed", "It may have changed again since this was sent.", _SITE),
    "dosing_hold": Topic("Dosing is on hold", "It may have changed again since this was sent.", _HELD),
    "dosing_resumed": Topic("A hold on dosing is lifted", "Check that no later hold applies before you dose.", _HELD),
    "uncounted_case": Topic("A rule may be missing a case", "It counts once the gap is filled.", _OVERVIEW),
    "unseen_data": Topic("A rule may not be seeing its data", "Until this is mended, it can miss a case.", _OVERVIEW),
    "site": Topic("Your site's status has changed", "It may have changed again since this was sent.", _SITE),
    "conflict": Topic("Two reports conflict", None, _queries("See the conflicts", "conflict")),
    "deviation": Topic("Deviation from the protocol", None, _queries("See the deviations", "deviation")),
    "overdue": Topic("Outcomes are overdue", None, _queries("See what is overdue", "overdue")),
    "review_due": Topic("A DSMB review is due", None, _COMMITTEE),
    "data_cut": Topic(
        "A data cut awaits your signature", "The analysis decides nothing until it is signed.", _COMMITTEE
    ),
    "lock": Topic("The database is locked", None, _OVERVIEW),
    "erasure": Topic("Request for an erasure", None, Step("See the request", ("inspection",))),
    "amendment": Topic("Amendment to the protocol", None, Step("See the protocol", ("protocol",))),
    "unblinding": Topic(
        "A member has been given an unblinded role",
        "If you did not expect this, ask the admin.",
        Step("See the members", ("members",)),
    ),
    "vacancy": Topic("A role has nobody to alert", None, Step("See the members", ("members",))),
    "code_break": Topic("A participant has been unblinded", "Do not ask what it showed.", _BLINDING),
    "code_break_failed": Topic(
        "A site cannot unblind a participant", "Find their arm, and give it to that site alone.", _BLINDING
    ),
    "code_break_outdated": Topic("The answer to an unblinding has changed", None, _BLINDING),
    "arm_unknown": Topic(
        "Some arms are unknown or in doubt", None, Step("See whose", ("blinding",), {"in_doubt": "yes"})
    ),
    "left_out": Topic("A rule leaves someone out", "Check that they could not be evaluated.", None),
    "code_list_changed": Topic("The code list has been corrected", "The rules treat it as any correction.", _BLINDING),
    "released": Topic("The trial has been unblinded", None, _BLINDING),
    "arms_compared": Topic("A dry run has tested arms against the log", None, Step("See the imports", ("feeds",))),
    "undeliverable": Topic("An alert could not be delivered", None, _DELIVERIES),
    "unanswered": Topic("Nobody has acknowledged an urgent alert", "Reach them by other means.", _DELIVERIES),
    "unknown_outcome": Topic(
        "An adverse event's outcome is not understood",
        "Read it yourself: if it tells of a death, the event is serious and must be corrected.",
        _queries("See the events", "unknown_outcome"),
    ),
    "cannot_judge": Topic(
        "A rule cannot judge an adverse event or a result",
        "It may be a case, but is not counted as one. Look at it yourself.",
        _queries("See what is missing", "cannot_judge"),
    ),
    "contradicted": Topic(
        "An outcome was reported as no, but the events say yes",
        "It counts as yes until one of them is corrected.",
        _queries("See the outcomes", "contradicted"),
    ),
    "out_of_range": Topic(
        "A value is outside its range",
        "No rule uses it until it is corrected.",
        _queries("See the values", "out_of_range"),
    ),
    "future_date": Topic("A date is far in the future", "Check its year.", _queries("See the dates", "future_date")),
    "wrong_site": Topic(
        "A participant may be at the wrong site",
        "A data manager can correct the site on the participant's enrolment, or add a site to the list.",
        _queries("See the sites that are not on the list", "wrong_site"),
    ),
    "restored": Topic(
        "The trial was restored from a backup",
        "What was recorded since must be put back. Only the DSMB can resume enrolment.",
        _OVERVIEW,
    ),
    "log_damaged": Topic(
        "The log has failed its check",
        "Keep every checkpoint that you were sent, and tell the operator.",
        Step("See the check", ("inspection", "checkpoints")),
    ),
}


def title(letter: Letter, protocol: Protocol) -> str:
    if (decision := letter.decision) is None:
        return _topic(letter.alert).title
    said = verdict_of(decision).said
    if only_informs(decision):
        said = "data corrected since the cut was signed"
    elif decision.supersedes:
        said = f"{said}, in place of an earlier decision"
    elif decision.look is None:
        said = f"{occasion(decision)} ({said})"
    rule = protocol.names.in_sentence.rule(decision.rule)
    return f"Rule {rule}: {said}{' (provisional)' if decision.provisional else ''}"


def advice(alert: Alert) -> str | None:
    return _topic(alert).advice


def next_steps(visit: TrialVisit, alert: Alert) -> list[tuple[str, str]]:
    """Labels and links, to those pages alone that the reader is offered."""
    about, role, steps = alert.about, visit.caller.role, [_topic(alert).step]
    if alert.topic == "decision":
        label = "Make a recommendation" if role in _RECOMMENDERS else _COMMITTEE.label
        steps += [Step(label, ("committee",), {"rule": about["rule"]}), _SITE]
        if getattr(visit.caller.protocol.rules.get(about["rule"]), "holds_dosing", False):
            steps.append(Step("See the holds on dosing", ("committee", "dosing")))
    if alert.topic in ("dosing_hold", "dosing_resumed") and role == "pharmacist":
        steps.append(Step(_HELD.label, ("pharmacy",)))
    if alert.topic == "case_question":
        steps.append(Step("Read and answer it", ("site" if role == "site" else "queries", "questions")))
    if "case" in about or alert.topic == "serious_adverse_event":
        event = about.get("event") or {"participant": about["participant"], "id": about["case"]}
        steps.insert(
            0, Step("Open the case", ("cases", "case"), {"participant": event["participant"], "event": event["id"]})
        )
    if "look" in about:
        steps.append(Step("See the rule's decisions", ("overview", "rules", about["rule"])))
    if "recommendation" in about:
        steps.append(_COMMITTEE)
    if "report" in about:
        steps.append(Step("Read the report", ("reports", about["report"])))
    offered = {tab.path for tab in tabs_for(role, double_blind=visit.caller.protocol.is_double_blind)}
    return [(it.label, visit.url(*it.path, **it.query)) for it in steps if it and it.path[0] in offered]


def particulars(opened: Opened, protocol: Protocol) -> list[tuple[str, str]]:
    """What the site did not say is shown as such, since a blank could be read as a no."""
    alert = opened.letter.alert
    event = EVENT.validate_python(alert.about["event"]) if alert.topic == "serious_adverse_event" else None
    if not isinstance(event, AdverseEvent):
        return [(label, it) for label, it in (("Participant", opened.participant), ("Site", opened.site)) if it]
    times = {
        name: as_reported(moment, protocol, event.date_as_reported, name)
        for name in ("occurred_at", *LATER_DATES)
        if (moment := getattr(event, name))
    }
    facts = {
        "Participant": event.participant,
        "Site": event.site or opened.site,
        "Event": event.term,
        "Grade": event.grade,
        "Onset": times["occurred_at"],
        "Known to the site": times.get("aware_at"),
        "Relation to treatment": event.relation,
        "Expected": event.expected,
        "Action taken": event.action,
        "Outcome": event.outcome,
        "Seriousness criteria": ", ".join(CRITERIA[it] for it in event.criteria or ()) or None,
    }
    if_given = {
        "Involves a device": event.device,
        "Received by the sponsor": times.get("received_at"),
        "Resolved": times.get("resolved_at"),
        "Report": event.id,
        "Corrects report": event.corrects,
        "Reason": event.reason,
    }
    facts |= {label: value for label, value in if_given.items() if value is not None}
    return [(label, "Not given" if value is None else shown(value)) for label, value in facts.items()]


def _topic(alert: Alert) -> Topic:
    return _TOPICS.get(alert.topic) or Topic(heading(alert.topic))
