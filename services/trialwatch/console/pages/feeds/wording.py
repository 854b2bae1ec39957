"""Sources, batches and their differences, in words."""

import re
from dataclasses import replace

from trialwatch.operations.ingest.feeds.views import BatchRecord, Counts, Difference
from trialwatch.protocol.problems import Problem
from trialwatch.reports.trail_values import field_name
from trialwatch.reports.wording import heading

FORMATS = {"table": "Tables", "redcap": "REDCap", "odm": "CDISC ODM", "sdtm": "CDISC SDTM", "json": "JSON messages"}
KINDS = {
    "import": "Import",
    "feed": "Data from a feed",
    "rerun": "Quarantine, run again",
    "release": "Mass change, released",
    "decline": "Mass change, declined",
}
STATES = {
    "waiting": ("Waiting", ""),
    "working": ("In progress", ""),
    "previewed": ("Not yet applied", "warn"),
    "applied": ("Applied", "good"),
    "discarded": ("Discarded", ""),
    "failed": ("Failed", "bad"),
}
CHANGES = {"new": "good", "corrected": "warn", "retracted": "bad"}

# The readers name the command's options, and the form has fields in their place.
_OPTIONS = {
    r"say --dates \S+ or --dates \S+": "choose under “Dates”",
    r"say --dates sas for (\S+), --dates r for (\S+), --dates spreadsheet for (\S+)": (
        r"under “Dates”, choose SAS for \1, R for \2 or spreadsheet for \3"
    ),
    r"give its pattern with --dates": "choose its pattern under “Dates”",
    r"say --decimal \. or --decimal ,": "choose under “Decimal mark”",
    r"say --encoding( \w+)?": "choose under “Encoding”",
    r"(say|with) --source( \w+)?": "choose under “Source”",
}


def source(name: str) -> str:
    """A name in brackets stands for files that needed no mapping."""
    form = name.strip("()")
    return name if form == name else f"{FORMATS.get(form) or heading(form)} with no mapping"


def title(batch: BatchRecord) -> str:
    return batch.file or KINDS.get(batch.kind) or heading(batch.kind)


def outcome(counts: Counts) -> str:
    found = {"new": counts.new, "corrected": counts.corrected, "retracted": counts.retracted, "held": counts.held}
    found |= {"left out": counts.left_out, "in quarantine": counts.quarantined}
    return ", ".join(f"{count:,} {what}" for what, count in found.items() if count) or "No differences"


def subject(difference: Difference) -> str:
    parts = difference.event.removeprefix(f"{difference.participant}/").split("/")
    return f"Outcome {parts[1]}" if parts[0] == "outcome" and parts[1:] else heading(difference.type)


def fields(difference: Difference) -> str:
    return ", ".join(field_name(name, {"type": difference.type}) for name in difference.fields)


def for_the_form(text: str) -> str:
    for option, field in _OPTIONS.items():
        text = re.sub(option, field, text)
    return text


def for_the_mapping(text: str) -> str:
    """A feed has no options, only its source's keys."""
    return re.sub(r"--(dates|decimal|encoding)\b", r"the source's `\1`", text)


def problem(found: Problem) -> Problem:
    return replace(found, message=for_the_form(found.message))
