"""Fills a report's dossier with what its readers may know, and nothing else."""

from collections.abc import Iterator
from datetime import tzinfo
from itertools import pairwise
from typing import Any

from pydantic_core import to_jsonable_python

from trialwatch.conduct.amendments import changes_shown
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.conduct.status import RuleStatus, status_of
from trialwatch.ledger.entries import Sealed
from trialwatch.operations.reporting.cuts import Cut, Order
from trialwatch.operations.reporting.reading import MASS_CHANGES, Reading
from trialwatch.plots.history import current_decisions
from trialwatch.protocol.calendar import day_of
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.dossier import Act, Amendment, Dossier, RuleRecord, Signature
from trialwatch.reports.wording import day, words

_ENROLMENT = {"open": "Open", "hold": "On hold", "closed": "Closed"}
_CLERICAL = ("advance_clock", "activate_site")
_BLINDED_STAFF = ("sponsor", "data_manager")


def dossier_for(reading: Reading, cut: Cut, logged_at: int, order: Order) -> Dossier:
    trial = reading.trial
    status = status_of(trial, () if cut.decision else order.rules)
    decisions = _up_to(cut.decision, reading.decisions(logged_before=logged_at))
    cases = [case for case in reading.cases if order.site in (None, case.site)]
    dated_by_events = trial.protocol.clock == "occurred" and trial.state.now > BEFORE_ANYTHING
    deeds = _Deeds(reading.deeds, order)
    return Dossier(
        protocol=trial.protocol,
        protocol_version=status.protocol_version,
        cut=cut.name,
        cut_at=cut.at,
        trial_time=trial.state.now if dated_by_events else cut.at,
        place=f"Entry {cut.through_entry:,}" if order.closed and UNBLINDED.issuperset(order.readers) else None,
        readers=order.readers,
        closed=order.closed,
        site=order.site,
        enrolment=_ENROLMENT[status.enrolment] + ("; the database is locked" if status.locked else ""),
        locked=status.locked,
        by_group=order.by_group,
        cases=cases if order.by_group else [case.pooled() for case in cases],
        rules={
            name: _rule_record(trial.rules[name], [it for it in decisions if it.rule == name], status.rules.get(name))
            for name in order.rules
            if name in trial.rules  # an amendment may have added it since
        },
        records=reading.records if trial.protocol.doses and order.rules else (),
        profiles=reading.profiles,
        cautions=list(deeds.cautions(trial.protocol.zone, by_group=order.by_group)),
        amendments=list(deeds.amendments()),
        acts=list(deeds.acts(trial.protocol.zone)),
    )


def _rule_record(rule: AnyDriver, decisions: list[Decision], now: RuleStatus | None) -> RuleRecord:
    """A correction gives an earlier look a new decision only if its verdict changes, so its figures may be stale."""
    earlier = [it for it in current_decisions(decisions) if it.look][:-1]
    if not earlier or now is None or now.error or now.retired:
        return RuleRecord(decisions, now)
    judged = rule.past_judgements()
    again = ((it, judged[it.look]) for it in earlier if it.look in judged)
    stale = {
        old.id: new.reason for old, new in again if to_jsonable_python(new.inputs) != to_jsonable_python(old.inputs)
    }
    return RuleRecord(decisions, now, stale)


def _up_to(last: str | None, decisions: list[Decision]) -> list[Decision]:
    """One entry can bring several looks, and the report of each must not tell of the next."""
    return decisions[: [it.id for it in decisions].index(last) + 1] if last else decisions


class _Deeds:
    def __init__(self, entries: list[Sealed], order: Order) -> None:
        self._entries = [(entry, entry.content()) for entry in entries]
        self._rules, self._closed = order.rules, order.kind == "closed"
        self._signatures = {
            it["data"]["entry"]: Signature(it["data"]["name"], entry.recorded_at, it["data"]["meaning"])
            for entry, it in self._of("signature")
        }

    def amendments(self) -> Iterator[Amendment]:
        reasons = {it["data"]["id"]: it["reason"] for _, it in self._of("amendment_proposed")}
        for (_, old), (entry, new) in pairwise(self._of("protocol")):
            why = {"proposed_because": reasons.get(new["data"]["amendment"])}
            approval = self._act(f"Version {new['data']['version']} approved", entry, new, why)
            yield Amendment(approval, changes_shown(old["data"]["protocol"], new["data"]["protocol"]))

    def cautions(self, zone: tzinfo, *, by_group: bool) -> Iterator[str]:
        for entry, it in self._of("code_list") if by_group else ():
            if count := it["data"].get("changed"):
                yield f"A code list of {day(day_of(entry.recorded_at, zone))} corrected arms. Arms changed: {count:,}."
        latest = {it["data"]["source"]: (entry, it) for entry, it in self._entries if it["kind"] in MASS_CHANGES}
        for source, (entry, it) in latest.items():
            if entry.kind == "mass_change_held":
                yield (
                    f"Changes from {source} were held on {day(day_of(entry.recorded_at, zone))}, and were neither "
                    f"released nor declined by this cut, so this report lacks them. Participants affected: "
                    f"{it['data']['participants']:,}."
                )

    def acts(self, zone: tzinfo) -> Iterator[Act]:
        """Advice that was not taken, and whatever the unblinded did, can show a result."""
        accepted = {it["data"]["recommendation"] for _, it in self._of("sponsor_decision") if it["data"]["accepted"]}
        given = {it["data"]["id"]: day_of(entry.recorded_at, zone) for entry, it in self._of("recommendation")}
        for entry, content in self._entries:
            match content["kind"], content["data"]:
                case "recommendation", data if self._closed or data["id"] in accepted:
                    minutes = data.get("minutes") if self._closed else None
                    what = f"Recommendation: {words(data['advice'])}"
                    yield self._act(what, entry, content, self._particulars(data), minutes)
                case "sponsor_decision", data if self._closed or data["accepted"]:
                    dated = f" of {day(at)}" if (at := given.get(data["recommendation"])) else ""
                    what = f"{'Accepted' if data['accepted'] else 'Declined'}: the recommendation{dated}"
                    yield self._act(what, entry, content, {}, data.get("minutes"))
                case "action", data if self._closed or content["role"] in _BLINDED_STAFF:
                    # An open report names nobody, and nor may a reason that it quotes.
                    is_shown = "participant" not in data or (self._closed and data["action"] in ("hold", "resume"))
                    if is_shown and "recommendation" not in data and data["action"] not in _CLERICAL:
                        yield self._act(f"Action: {words(data['action'])}", entry, content, self._particulars(data))

    def _of(self, kind: str) -> list[tuple[Sealed, dict[str, Any]]]:
        return [(entry, content) for entry, content in self._entries if content["kind"] == kind]

    def _particulars(self, data: dict[str, Any]) -> dict[str, object]:
        rule = {"rule": data["rule"]} if data.get("rule") in self._rules else {}
        keys = ("dose", "size", "population", "cohort", "site", *(["arm", "participant"] if self._closed else []))
        return rule | {key: data[key] for key in keys if data.get(key)}

    def _act(
        self, what: str, entry: Sealed, content: dict[str, Any], particulars: dict[str, Any], minutes: str | None = None
    ) -> Act:
        who = content["actor"], content["role"], entry.recorded_at
        return Act(what, *who, content["reason"], particulars, minutes, self._signatures.get(entry.seq))
