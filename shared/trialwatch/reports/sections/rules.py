"""What each rule has decided, and its status."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from trialwatch.conduct.data_warnings import warnings_on
from trialwatch.conduct.drivers.looks.sharing_words import passes_to
from trialwatch.conduct.hypotheses import HypothesisStatus
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots import rule_plot
from trialwatch.plots.history import at_occasion, current_decisions, further_effects, occasion, verdict_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import capital, some_of
from trialwatch.reports.document import Block, Facts, Heading, Table, Text
from trialwatch.reports.dose_caveats import caveats_on
from trialwatch.reports.dossier import Dossier, RuleRecord
from trialwatch.reports.evidence import evidence_of
from trialwatch.reports.headline import effects_of, finding, headline, reason_of
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import day, heading
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.look_settings import EfficacySettings


def rules(dossier: Dossier) -> Iterator[Block]:
    yield from _hypotheses(dossier)
    for name, record in dossier.rules.items():
        protocol, looks = dossier.protocol, [it for it in current_decisions(record.decisions) if it.look]
        yield Heading(protocol.names.rule(name))
        yield from _dose_in_force(record, protocol)
        if looks and (found := _last_finding(looks[-1], protocol)):
            yield Text(f"{heading(at_occasion(looks[-1]))}: {_verdict(looks[-1])}. {found}", stressed=True)
        if record.now and record.now.hypothesis:
            yield Text(reworded(record.now.hypothesis.sentence, protocol))
        if record.now:
            yield Text(f"{_state(record.now, protocol)} {_running_view(record.now, record.decisions, protocol, name)}")
        if _is_worth_a_plot(dossier, name, record):
            yield from plot_of(dossier, name)
        if outdated := [heading(occasion(it)) for it in record.decisions if it.id in record.outdated]:
            said = "Any plot shows them as logged, and the table also gives them as they now are."
            yield Text(f"The data of these looks have since changed: {some_of(outdated)}. {said}", stressed=True)
        if record.decisions:
            yield _history(record, dossier)
        if looks:
            yield Text(f"Results {at_occasion(looks[-1])}", stressed=True)
            yield from _figures(looks[-1], dossier.protocol)


def _last_finding(look: Decision, protocol: Protocol) -> str | None:
    """A test comes before the current data even if it has no headline, as when it could not be evaluated."""
    is_test = isinstance(protocol.rules[look.rule], EfficacySettings)
    return finding(look, protocol) or (reason_of(look, protocol) if is_test else None)


def _hypotheses(dossier: Dossier) -> Iterator[Table]:
    family, names = dossier.protocol.hypotheses, dossier.protocol.names
    held = {name: it.now.hypothesis for name, it in dossier.rules.items() if it.now and it.now.hypothesis}
    if family and held:
        rows = [
            [
                names.rule(name),
                f"{family.alpha * family.share_of(name):.4g}",
                f"{it.alpha:.4g}",
                _rejected(it, dossier.protocol),
                capital(passes_to(family, name, names.in_sentence)),
            ]
            for name, it in held.items()
        ]
        header = ["Hypothesis", "Alpha at the start", "Alpha now", "Rejected", "Once rejected, it passes"]
        note = "One that is rejected is shown with the alpha at which it was tested."
        yield Table(f"The hypotheses that share {family.level(1)}", header, rows, note, numeric=False)


def _rejected(status: HypothesisStatus, protocol: Protocol) -> str:
    if status.rejected_at:
        return f"At analysis {status.rejected_at}"
    arms = [protocol.names.in_sentence.arm(it) for it in status.rejected_for]
    return f"Only for {some_of(arms)}" if arms else "No"


def look(dossier: Dossier) -> Iterator[Block]:
    """The dossier has one rule, whose last decision is the look."""
    ((name, record),) = dossier.rules.items()
    decision = record.decisions[-1]
    protocol = dossier.protocol
    said = [f"{heading(_verdict(decision))}.", headline(decision, protocol), *effects_of(decision, protocol)]
    yield Text(" ".join(said), stressed=True)
    if finding(decision, protocol):
        yield Text(reason_of(decision, protocol), stressed=bool(warnings_on(decision)))
    for caveat in caveats_on(decision, [it.record for it in record.dosed if not it.why_not_evaluable], protocol):
        yield Text(caveat, stressed=True)
    if decision.values.get("next_dose"):
        yield Text("This is the rule's advice at that time. The trial's overview has the dose that is in force.")
    if decision.provisional:
        yield Text("This analysis decides nothing until the statistician has signed its cleaned data cut.")
    yield from plot_of(dossier, name)
    yield from _figures(decision, dossier.protocol)
    if len(record.decisions) > 1:
        yield _history(record, dossier)


def _is_worth_a_plot(dossier: Dossier, name: str, record: RuleRecord) -> bool:
    """A halting rule's would be one bar. The primary rule's shows its boundaries even before there are data."""
    if isinstance(dossier.protocol.rules[name], HaltingSettings):
        return False
    return bool(record.decisions or name in dossier.primary_rules or (record.now and record.now.n))


def _running_view(now: RuleStatus, decisions: Sequence[Decision], protocol: Protocol, rule: str) -> str:
    if decisions and decisions[-1].reason.endswith(now.reason):
        return "The current data give the same figures as its last decision."
    return f"On the current data, for information only: {reworded(now.reason, protocol, rule)}"


def _figures(decision: Decision, protocol: Protocol) -> Iterator[Block]:
    evidence = evidence_of(decision, protocol)
    yield from (Text(slip, stressed=True) for slip in evidence.slips)
    if facts := evidence.results + evidence.thresholds:
        yield Facts(facts)
    yield from (table if table.header else Text(table.title) for table in evidence.tables)


def _dose_in_force(record: RuleRecord, protocol: Protocol) -> Iterator[Block]:
    if record.now and record.now.in_force:
        yield Text(reworded(record.now.in_force.sentence, protocol), stressed=True)


def plot_of(dossier: Dossier, name: str) -> Iterator[Block]:
    record = dossier.rules[name]
    if plot := rule_plot(dossier.protocol, name, record.decisions, record.now, dossier.records, locked=dossier.locked):
        yield plot


def _history(record: RuleRecord, dossier: Dossier) -> Table:
    superseded, rows = {decision.supersedes for decision in record.decisions}, []
    in_force = record.in_force
    amended = {it.id for before, it in pairwise(record.decisions) if it.protocol_version != before.protocol_version}
    for it in record.decisions:
        overruling = in_force.overruling(it.id) if in_force else None
        verdict = heading(_verdict(it, superseded=it.id in superseded, overruled=bool(overruling)))
        why = " ".join([it.reason, *further_effects(it), *([overruling.sentence] if overruling else [])])
        if it.id in amended:
            why = f"This follows an amendment, to version {it.protocol_version} of the protocol. {why}"
        if it.id in record.outdated:
            verdict, why = (
                f"{verdict} (data since changed)",
                f"{why} On the data as they now stand: {record.outdated[it.id]}",
            )
        date = day(it.at.astimezone(dossier.protocol.zone))
        rows.append(
            [
                heading(occasion(it)),
                date,
                f"{it.n:,}",
                verdict.replace(" (", "\n("),
                reworded(why, dossier.protocol, it.rule),
            ]
        )
    alerts = [heading(occasion(it)) + " (superseded)" * (it.id in superseded) for it in record.decisions if it.fired]
    note = f"These raised an alert: {', '.join(alerts)}." if alerts else ""
    return Table("Decisions, as logged", ["Decision", "Date", "Counted", "Verdict", "Reason"], rows, note, False)


def _verdict(decision: Decision, *, superseded: bool = False, overruled: bool = False) -> str:
    marks = {"provisional": decision.provisional, "held enrolment": decision.holds, "superseded": superseded}
    marks["overruled"] = overruled
    remarks = ", ".join(mark for mark, applies in marks.items() if applies)
    return verdict_of(decision).said + (f" ({remarks})" if remarks else "")


def _state(now: RuleStatus, protocol: Protocol) -> str:
    closed = map(protocol.names.in_sentence.arm_or_population, now.closing)
    states = {
        f"In error: {now.error}": now.error,
        "Holding enrolment": now.holding,
        f"Has closed enrolment to: {', '.join(closed)}": now.closing,
        f"Analysis {now.awaiting_cut} awaits its signed data cut": now.awaiting_cut,
        (now.waiting or "").rstrip("."): now.waiting,
    }
    said = [*(state for state, applies in states.items() if applies), now.next_look.sentence]
    return reworded(". ".join(said), protocol)
