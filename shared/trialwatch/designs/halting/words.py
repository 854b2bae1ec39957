"""How `halting` is spoken of on pages, in reports and on the command line."""

from collections.abc import Mapping, Sequence
from typing import Any

from trialwatch.protocol.text import some_of
from trialwatch.rules import Term, Verdict
from trialwatch.rules.halting import GROUPINGS, HaltingSettings

_QUOTED_AT_MOST = 3


VERDICTS = {
    "continue": Verdict("Continue"),
    "triggered": Verdict("Triggered", "warn", stops=True),
}

TERMS = {
    "participants": Term("Participants who meet it", lambda names: some_of(names) or None),
    "count": Term("Most participants counted together", tabulated=True),
    "at_least": Term("Threshold", tabulated=True),
    "share": Term("Share of those treated", "{:.1%}".format, tabulated=True),
    "min_treated": Term("Fewest treated", tabulated=True),
}

_WHERE = {"cohort": "in cohort", "dose": "at dose", "arm": "on"}


def cluster(settings: HaltingSettings, count: Mapping[str, Any]) -> str:
    """What the cases in one of a decision's `counts` have in common, as in "with rash at dose 2"."""
    same = f"{'with' if settings.same == 'term' else 'in'} {count[settings.same]}" if settings.same else ""
    return f"{same} {_WHERE[settings.per]} {count[settings.per]}".lstrip() if settings.per else same


def figures(counts: Sequence[Mapping[str, Any]]) -> str:
    """The results of the latest cases, so that an alert can be judged as it is read."""
    cases = [(it.get("last_on", it["on"]), it) for count in counts for it in count["cases"] if "figures" in it]
    latest = sorted(cases, key=lambda it: it[0])[-_QUOTED_AT_MOST:]
    return "".join(f" {it['participant']} on {on}: {it['figures']}." for on, it in latest)


def whom(settings: HaltingSettings) -> str:
    named = "".join(f" {_WHERE[it]} {settings.named(it)}" for it in GROUPINGS if settings.named(it) is not None)
    return f"Participants{named}{settings.within} with {settings.criteria_in_words}"


def threshold(settings: HaltingSettings) -> str:
    same = f" with the same {settings.same.replace('_', ' ')}" if settings.same else ""
    per = f" {_WHERE[settings.per].split()[0]} one {settings.per}" if settings.per else ""
    share = ""
    if settings.share is not None:
        share = f", if they are at least {100 * settings.share:g}% of {settings.min_treated} or more treated"
    return f"The rule fires at {settings.at_least}{same}{per}{share}."
