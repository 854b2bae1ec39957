"""How the protocol has been amended, what people have recommended and done, and their signatures."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from trialwatch.conduct.amendments import Change
from trialwatch.protocol.actions import PHRASES
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import capital
from trialwatch.reports.document import Block, Facts, Heading, Table, Text
from trialwatch.reports.dossier import Act, Dossier
from trialwatch.reports.prose import with_plain_dates
from trialwatch.reports.wording import day, heading, local_time, shown, words


def amendments(dossier: Dossier) -> Iterator[Block]:
    protocol = dossier.protocol
    if not dossier.amendments:
        yield Text("The protocol has not been amended.")
    for it in dossier.amendments:
        yield Heading(f"Version {it.version} approved on {date_of(it.approval.at, protocol)}")
        facts = [("Proposed because", it.purpose)] if it.purpose else []
        yield Facts([*facts, ("Approved by", _who(it.approval)), ("Approved because", it.approval.reason)])
        rows = [row for change in it.changes for row in _change(change, protocol)]
        yield Table("What changed", ["Setting", "Before", "After"], rows, numeric=False)


def recommendations(dossier: Dossier) -> Iterator[Block]:
    protocol = dossier.protocol
    if not dossier.closed:
        yield Text("An open report lists the recommendations that the sponsor accepted, and actions by blinded staff.")
    if not dossier.acts:
        yield Text("There are none.")
        return
    rows = []
    for act in dossier.acts:
        what = f"{'Recommendation' if act.is_advice else 'Action'}: {purport(act, protocol)}"
        rows.append([date_of(act.at, protocol), f"{what}\nBy {_who(act)}", _why(act), _answer(act, protocol)])
    yield Table("Recommendations and actions", ["Date", "What", "Why", "The sponsor's answer"], rows, numeric=False)


def unblindings(dossier: Dossier) -> Iterator[Block]:
    rows = [
        [date_of(it.at, dossier.protocol), str(it.particulars["participant"]), _who(it), it.reason]
        for it in dossier.unblindings
    ]
    if rows:
        yield Table("Arms that a site was shown", ["Date", "Participant", "By", "Why"], rows, numeric=False)


def sentinels(dossier: Dossier) -> Iterator[Block]:
    yield from map(Text, dossier.sentinels)


def signatures(dossier: Dossier) -> Iterator[Block]:
    acts = [
        *dossier.acts,
        *(it.answer for it in dossier.acts if it.answer),
        *(it.approval for it in dossier.amendments),
    ]
    signed = sorted(((it.signature, it.role) for it in acts if it.signature), key=lambda pair: pair[0].at)
    if rows := [[local_time(it.at, dossier.protocol), it.name, heading(role), it.meaning] for it, role in signed]:
        note = "Each was made electronically, and is in the trial's log."
        yield Table("Signatures on the acts in this report", ["Signed", "By", "Role", "Meaning"], rows, note, False)


def purport(act: Act, protocol: Protocol) -> str:
    """What it does or advises, to follow "to"."""
    said, about, names = PHRASES.get(act.verb) or words(act.verb), dict(act.particulars), protocol.names.in_sentence
    if about.pop("dosing", None):
        said = "put enrolment and dosing on hold"
    if act.verb in ("hold", "resume") and "participant" in about:
        said = "put dosing on hold" if act.verb == "hold" else "resume dosing"
    elif act.verb == "resume" and about.keys() & {"arm", "dose", "cohort"}:
        said = "lift a hold"
    if act.verb == "stop_randomisation" and "arm" in about and protocol.factorial:
        ending = protocol.factorial.ending_in_words(str(about.pop("arm")), names.arm)
        about |= {label.lower(): text for label, text in ending.items()}
    forms: dict[str, Any] = {"rule": names.rule, "population": names.population, "arm": names.arm}
    parts = [names.dose(it) if key == "dose" else f"{key}: {forms.get(key, shown)(it)}" for key, it in about.items()]
    return f"{said} ({'; '.join(parts)})" if parts else said


def date_of(moment: datetime, protocol: Protocol) -> str:
    return day(moment.astimezone(protocol.zone))


def _who(act: Act) -> str:
    return f"{act.by} ({words(act.role)})"


def _why(act: Act) -> str:
    return act.reason + (f"\nMinutes: {act.minutes}" if act.minutes else "")


def _answer(act: Act, protocol: Protocol) -> str:
    if (answer := act.answer) is None:
        return (act.lapse or "None yet") if act.is_advice else shown(None)
    outcome = "Accepted" if answer.verb == "accept" else "Declined"
    return f"{outcome} on {date_of(answer.at, protocol)} by {answer.by}\n{_why(answer)}"


def _change(change: Change, protocol: Protocol) -> Iterator[list[str]]:
    """A row for each plain value, so that a rule which is added whole is set out as one that is altered."""
    path = change.field.split(".")
    old, new = dict(_leaves(change.old, path)), dict(_leaves(change.new, path))
    for place in old | new:
        if old.get(place) != new.get(place):
            yield [_setting(place, protocol), *(_value(it.get(place), protocol) for it in (old, new))]


def _leaves(value: object, path: Sequence[str]) -> Iterator[tuple[tuple[str, ...], object]]:
    if isinstance(value, list) and any(isinstance(it, Mapping | list) for it in value):
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping) and value:
        for key, inner in value.items():
            yield from _leaves(inner, [*path, str(key)])
    elif value is not None:
        yield tuple(path), value


def _setting(path: Sequence[str], protocol: Protocol) -> str:
    names = protocol.names
    named = {"rules": names.rule, "endpoints": names.endpoint, "baseline": names.field, "populations": names.population}
    section, *rest = path
    if rest and section in named:
        lead = f"{heading(section).removesuffix('s')} \u201c{named[section](rest.pop(0))}\u201d"
        return f"{lead}: {', '.join(map(words, rest))}" if rest else lead
    return capital(", ".join(map(words, path)))


def _value(value: object, protocol: Protocol) -> str:
    """Exactly as it was set: a rounded threshold could hide the change."""
    if isinstance(value, list):
        return ", ".join(_value(it, protocol) for it in value) or "none"
    if isinstance(value, str):
        return with_plain_dates(words(value) if value.isidentifier() else value, protocol)
    return f"{value:.15g}" if isinstance(value, float) else "Not set" if value in (None, {}) else shown(value)
