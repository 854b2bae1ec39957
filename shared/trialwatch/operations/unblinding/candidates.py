"""Whom a site means by an id or a code. It needs only the log, and shows no arm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sqlalchemy import select
from sqlmodel import col

from trialwatch.conduct.inputs import CodeList
from trialwatch.conduct.saved.treatment_key import loosely, plain_code
from trialwatch.ledger.log import ENTRIES, Log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.logged_keys import LoggedKeys
from trialwatch.operations.core.service import Service
from trialwatch.operations.unblinding.records import require_double_blind
from trialwatch.storage.tables import Entry, key_of


@dataclass(frozen=True, slots=True)
class Candidate:
    participant: str  # or a code, if a list gives only that and no enrolment has it
    codes: tuple[str, ...] = ()
    is_guess: bool = False  # what was typed is only like their id or code


@open_to({"site"}, to="unblind a participant")
def list_candidates(service: Service, caller: Caller) -> list[Candidate]:
    """Those whom the site has allocated or enrolled, in order of their ids."""
    require_double_blind(caller)
    with service.reading(caller.trial) as log:
        return _placed(log, caller)


@open_to({"site"}, to="unblind a participant")
def identify(service: Service, caller: Caller, typed: str) -> list[Candidate]:
    """The site's participants who have this id or code, each with the one that matched. Failing that, any near miss."""
    require_double_blind(caller)
    with service.reading(caller.trial) as log:
        keys, placed = LoggedKeys(log), _placed(log, caller)
        named = [it for it in placed if it.participant == typed]
        holders = keys.holders_of(typed, reported=not named)
        holding = [replace(it, codes=(typed,)) for it in placed if it not in named and it.participant in holders]
        if named or holding:
            return named + holding
        everyone = [*placed, *_listed(keys.listed, caller)]
    for form in (plain_code, loosely):
        found = {
            it.participant: Candidate(it.participant, () if name == it.participant else (name,), form is loosely)
            for it in everyone
            for name in (*it.codes, it.participant)
            if form(name) == form(typed)
        }
        if found:
            return list(found.values())
    return []


def _placed(log: Log, caller: Caller) -> list[Candidate]:
    # With the trial as a condition, the database would read all its entries, and not just those that name a site.
    in_trial = col(Entry.participant_key).startswith(key_of(log.trial, ""), autoescape=True)
    query = select(*ENTRIES.selected_columns).where(
        in_trial, col(Entry.site).is_not(None), col(Entry.site) == caller.site
    )
    codes, allocated = dict[str, dict[str, None]](), set[str]()
    for entry in log.fetch(query.order_by(col(Entry.participant_key), col(Entry.seq))):
        content = entry.content()
        is_placed = content.get("kind") == "allocation" or content.get("data", {}).get("type") == "enrolment"
        if is_placed and entry.trial == log.trial:  # SQLite's LIKE ignores capitals
            data = content["data"]
            codes.setdefault(data["participant"], {}).update({data["code"]: None} if "code" in data else {})
            allocated |= {data["participant"]} if content["kind"] == "allocation" else set()
    sites = log.sites_of(codes)
    theirs = (name for name in sorted(codes) if name in allocated or sites.get(name) == caller.site)
    return [Candidate(name, tuple(codes[name])) for name in theirs]


def _listed(listed: CodeList, caller: Caller) -> Iterator[Candidate]:
    """Those whom a code list puts at the site, whose enrolments may not have arrived."""
    codes = {name: (code,) for code, name in listed.holders.items()}
    yield from (Candidate(name, codes.get(name, ())) for name, site in listed.sites.items() if site == caller.site)
    yield from (Candidate(code) for code, site in listed.code_sites.items() if site == caller.site)
