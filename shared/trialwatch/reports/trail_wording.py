"""Any entry of the log in plain words, alike on the inspector's pages and on paper."""

from collections.abc import Mapping
from datetime import datetime

from trialwatch.protocol.text import several
from trialwatch.reports.case_wording import step_taken
from trialwatch.reports.result_wording import dosing_in_words, result_in_words
from trialwatch.reports.trail_phrases import ACTIONS, DELIVERIES, KIND_NAMES, READS, SENTENCES
from trialwatch.reports.trail_values import Data, exactly
from trialwatch.reports.wording import heading, when, words
from trialwatch.rules.registry import KINDS

ERASED = "The content of this entry has been erased."


def describe(content: Data) -> str:
    """What happened, as one sentence that ends with the reason given. It never fails: a trail must always print."""
    if not content:
        return ERASED
    try:
        what = _what(content["kind"], content["actor"], content["data"])
    except (LookupError, TypeError, AttributeError):  # written by another release, in another shape
        what = _anything(str(content.get("kind", "entry")), content.get("actor", "Someone"), content.get("data"))
    reason = " ".join(str(content.get("reason") or "").split())
    sentence = f"{what}: {reason}" if reason else what
    return sentence if sentence.endswith((".", "?", "!")) else f"{sentence}."


def kind_name(kind: str) -> str:
    return KIND_NAMES.get(kind) or heading(kind)


def _what(kind: str, who: str, data: Data) -> str:
    if kind in SENTENCES:
        return SENTENCES[kind].format_map({**data, "who": who})
    match kind:
        case "event":
            return f"{who} {_event(data)}"
        case "action":
            advised = f", as the {words(data['authority'])} recommended" if "authority" in data else ""
            return f"{who} {_action(data)}{advised}"
        case "case":
            return f"{who} {step_taken(data)}"
        case "allocation":
            return f"{who} was given {_assignment(data)} for {data['participant']}"
        case "kit_list" | "kit_move" | "kit_marking" | "kit_redating" | "dispensing":
            return f"{who} {_kits(kind, data)}"
        case "code_list":
            rows = f"{len(data.get('participants', ())):,} participants and {len(data.get('codes', ())):,} codes"
            return f"{who} loaded the arms of {rows}" + (f", changing {data['changed']:,}" if data["changed"] else "")
        case "unblinding":
            outcome = f"was shown {data['arm']}" if "arm" in data else "the arm was not known"
            return f"{who} asked to unblind {data['participant']} in an emergency, and {outcome}"
        case "decision":
            return _decision(data)
        case "conflict" | "deviation" | "late_report" | "allocation_withdrawn":
            return heading(kind) + (f" for {data['participant']}" if "participant" in data else "")
        case "failure":
            return f"Rule {data['rule']} could not be trusted" if "rule" in data else "The service found a fault"
        case "alert":
            return f"{'An urgent' if data['urgency'] == 'urgent' else 'A routine'} alert was raised for {_whom(data)}"
        case "reminder":
            return f"A reminder of {exactly(data['alerts'])} was sent to {_whom(data)}"
        case "escalation":
            return f"An escalation of {exactly(data['alerts'])} was sent to {_whom(data)}"
        case "checkpoint":
            return f"A signed checkpoint of the first {data['size']} entries was issued to {_whom(data)}"
        case "log_check":
            return f"The log {'passed' if data['passed'] else 'FAILED'} its check, at {data['size']} entries"
        case "recommendation":
            return f"{who} gave the recommendation \u201c{words(data['advice'])}\u201d{_under(data)}, as {data['id']}"
        case "sponsor_decision":
            return f"{who} {'accepted' if data['accepted'] else 'declined'} recommendation {data['recommendation']}"
        case "inspection_package":
            return f"{who} took {_copy(data)} inspection package, through entry {data['through_entry']}"
        case "delivery" | "checkpoint_delivery":
            by = "e-mail" if data["channel"] == "email" else data["channel"]
            fate = f"{DELIVERIES[data['outcome']]} {data['recipient']['name']}"
            return f"A message {fate} by {by}, at attempt {data['attempt']} ({data['alert']})"
        case "protocol" if data["version"] == 1:
            return f"{who} created the trial, with version 1 of the protocol"
        case "protocol":
            return f"{who} approved {data['amendment']}, putting version {data['version']} of the protocol in force"
        case "member_added":
            at = f" at site {data['site']}" if data.get("site") else ""
            backup = ", as a backup" if data.get("backup") else ""
            return f"{who} gave {data['name']} the {words(data['role'])} role{at}{backup}"
        case "member_revoked":
            return f"{who} revoked the {words(data['role'])} role of {data['name']}"
        case "unblinded_read":
            return f"{who} {_read(data)}"
        case "import":
            return _import(who, data)
        case "mass_change_held":
            whose = several(data["participants"], "participant")
            return f"Changes from source {data['source']} to {whose} were held for the data manager"
        case "quarantine_rerun":
            return f"{who} had the quarantine run again for {exactly(data['sources'])}"
        case "redcap_connected":
            project = f"REDCap project {data['project_id']} at {data['server']}"
            return f"{who} {'reconnected' if data['replaced'] else 'connected'} source {data['source']} to {project}"
        case "restore":
            taken_at = when(datetime.fromisoformat(data["taken_at"]))
            return f"The database was restored from a backup taken at {taken_at}, through entry {data['through_entry']}"
        case "signing_key":
            return f"The key that signs checkpoints was {'replaced' if data['replaces'] else 'put on record'}"
    return _anything(kind, who, data)


def _event(data: Data) -> str:
    participant = data["participant"]
    match data["type"]:
        case "retraction":
            return f"retracted event {data['corrects']} of {participant}"
        case "enrolment":
            fact = f"the enrolment of {participant}"
            fact += f" on {_assignment(data)}" if data.keys() & {"arm", "dose", "code"} else ""
        case "outcome":
            fact = f"{data['endpoint']} of {participant} as {exactly(data['value'])}"
        case "adverse_event":
            term, serious = " ".join(data["term"].split()), data["serious"] or data.get("criteria")
            fact = f"{'a serious' if serious else 'an'} adverse event of {participant} ({term})"
        case "screening":
            fact = f"the screening of {participant} as {words(data['result'])}"
        case "treatment":
            fact = f"that {participant} received {_assignment(data)}"
        case "laboratory":
            fact = result_in_words(data)
        case "dosing":
            fact = dosing_in_words(data)
        case "sample":
            amount = " ".join(exactly(data[key]) for key in ("value", "unit") if key in data)
            result = "below the limit of quantification" if data.get("below_limit") else amount
            fact = f"{data['analyte']} in a sample from {participant} as {result}"
        case other:
            fact = f"the {words(other)} of {participant}"
    return f"corrected event {data['corrects']}, reporting {fact}" if "corrects" in data else f"reported {fact}"


def _kits(kind: str, data: Data) -> str:
    if kind == "dispensing":
        kit = f"kit {data['kit']} ({data['arm']}) for {data['participant']} at visit {data['visit']}"
        instead = f", in place of {data['replaces']}" if "replaces" in data else ""
        return f"{'was given' if 'draw' in data else 'recorded'} {kit}{instead}"
    count = len(data["kits"])
    if kind == "kit_list":
        return f"added {several(count, 'kit')} to the kit list"
    kits = f"{count:,} kits" if count > 5 else f"kit{'' if count == 1 else 's'} {exactly(data['kits'])}"
    if kind == "kit_redating":
        return f"changed the expiry of {kits} to {data['expiry']}"
    if kind == "kit_marking":
        return f"marked {kits} as {data['mark']}"
    return f"moved {kits} to " + (f"site {data['site']}" if "site" in data else "the depot")


def _import(who: str, data: Data) -> str:
    what = f"\u201c{data['file']}\u201d" if data.get("file") else data["batch"]
    what += f" for source {data['source']}{', as complete' if data.get('complete') else ''}"
    if data.get("failed"):
        return f"{who} sent {what}, and it failed"
    kinds = ("new", "corrected", "retracted", "held", "left_out", "quarantined")
    found = ", ".join(f"{data[kind]:,} {words(kind)}" for kind in kinds if data.get(kind)) or "no differences"
    return f"{who} {'previewed' if data['dry_run'] else 'imported'} {what} ({found})"


def _assignment(data: Data) -> str:
    if data.get("code"):
        return f"code {data['code']}" + (f" ({data['arm']})" if data.get("arm") else "")
    return f"dose {data['dose']}" if data.get("dose") else data.get("arm") or "no treatment"


def _action(data: Data) -> str:
    verb = data["action"]
    done = ACTIONS[verb].format_map(data) if verb in ACTIONS else f"took the action {words(verb)}"
    if verb == "expand" and data.get("doses"):
        done = "chose the doses of the expansion"
    if verb == "reopen":
        done = f"reopened {data.get('arm') or data['population']}"
    elif verb == "hold" and data.get("participant"):
        done = f"put the dosing of {data['participant']} on hold"
    elif verb == "hold" and data.get("dosing"):
        done = "put enrolment and dosing on hold"
    elif verb == "resume" and data.get("participant"):
        done = f"resumed the dosing of {data['participant']}"
    elif verb == "resume" and (group := next((it for it in ("cohort", "dose", "arm") if it in data), None)):
        done = f"lifted the hold on {group} {data[group]}"
    return done + _under(data)


def _under(data: Data) -> str:
    return f" under rule {data['rule']}" if data.get("rule") else ""


def _whom(data: Data) -> str:
    return ", ".join(recipient["name"] for recipient in data["recipients"]) or "nobody"


def _copy(data: Data) -> str:
    return "a blinded" if data["blinded"] else "a full"


def _decision(data: Data) -> str:
    verdict = KINDS.for_display(data["kind"]).verdict(data["verdict"], data.get("thresholds", ())).said
    at = f"at analysis {data['look']}" if data["look"] else "between analyses"
    remarks = [
        f", replacing {data['supersedes']}" if data["supersedes"] else "",
        ", provisionally" if data.get("provisional") else "",
        ", and held enrolment" if data["holds"] else "",
    ]
    return f"Rule {data['rule']} gave the verdict \u201c{verdict}\u201d {at}{''.join(remarks)}"


def _read(data: Data) -> str:
    if "blinded" in data:
        return f"took {_copy(data)} copy of the log"
    return "read " + READS.get(data["read"], f"unblinded data ({words(data['read'])})")


def _anything(kind: str, who: str, data: object) -> str:
    """For a kind with no wording of its own: its name, and its few short values."""
    values = data.items() if isinstance(data, Mapping) else ()
    short = [(key, it) for key, it in values if isinstance(it, str | int | float) and len(str(it)) <= 60][:5]
    details = f" ({exactly(dict(short))})" if short else ""
    return f"{heading(kind)}, recorded by {who}{details}"
