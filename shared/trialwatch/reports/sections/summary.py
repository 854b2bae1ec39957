"""A report's first page: what is to be decided, the primary result, the main harms, and what has changed."""

from collections.abc import Iterator, Sequence
from textwrap import shorten

from trialwatch.conduct.data_warnings import warnings_on
from trialwatch.conduct.enrolment import ON_HOLD
from trialwatch.conduct.outputs import Decision
from trialwatch.plots.history import current_decisions, occasion, reversals, verdict_of
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.text import capital, several, some_of
from trialwatch.reports.cases import Case
from trialwatch.reports.coding import with_coded_arms
from trialwatch.reports.document import Block, Facts, Section, Table, Text
from trialwatch.reports.dossier import Act, Dossier
from trialwatch.reports.forecast import forecast_in
from trialwatch.reports.headline import finding, headline, is_no_longer_met
from trialwatch.reports.prose import reworded, with_plain_dates
from trialwatch.reports.retests import alpha_moved
from trialwatch.reports.sections.governance import date_of, purport
from trialwatch.reports.sections.rules import plot_of
from trialwatch.reports.totals import Totals
from trialwatch.reports.wording import share, words
from trialwatch.rules.monitors import MonitorSettings

_MOST_NAMED, _MOST_HARMS = 3, 3
_LONGEST_GROUND = 520  # letters
_COUNTS = "Participants and main harms"


def first_page(dossier: Dossier) -> list[Section]:
    met = dossier.last_meeting
    since = f"Since {met.name} (data to {date_of(met.at, dossier.protocol)})" if met else "Since the trial began"
    parts = {
        "For the board to decide" if dossier.closed else "Where the trial stands": _opening(dossier),
        "Primary result": _primary(dossier),
        _COUNTS: _counts(with_coded_arms(dossier) if dossier.arm_codes else dossier),
        since: _news(dossier),
    }
    return [Section(title, blocks) for title, part in parts.items() if (blocks := list(part))]


def questions(dossier: Dossier) -> Iterator[Block]:
    """Those that ask the same of the same role are put together. The board's come first."""
    situations: dict[tuple[str, str], list[str]] = {}
    for it in sorted(dossier.questions, key=lambda it: (it.role != "dsmb", it.topic != "hold")):
        situations.setdefault((it.role, it.asked), []).append(reworded(it.situation, dossier.protocol, it.rule))
    for (role, asked), said in situations.items():
        yield Text(f"The {words(role)} is asked to {asked}. {' '.join(said)}", stressed=True)


def _grounds(dossier: Dossier) -> Iterator[Block]:
    """What the rules that ask have found. The primary result has its own place."""
    asking = dict.fromkeys(it.rule for it in dossier.questions if it.rule and it.rule not in dossier.primary_rules)
    if dossier.stopped and not asking:  # what led to it
        met = (it.rule for it in current_decisions(dossier.decisions) if it.fired and verdict_of(it).stops)
        asking = dict.fromkeys(it for it in met if it not in dossier.primary_rules)
    for name in [] if dossier.arm_codes else list(asking)[:_MOST_NAMED]:
        if fired := [it for it in current_decisions(dossier.rules[name].decisions) if it.fired]:
            found = shorten(
                headline(fired[-1], dossier.protocol), _LONGEST_GROUND, placeholder=" \N{HORIZONTAL ELLIPSIS}"
            )
            yield Text(f"{dossier.protocol.names.rule(name)}, {date_of(fired[-1].at, dossier.protocol)}. {found}")
            if len(asking) == 1 and not isinstance(dossier.protocol.rules[name], MonitorSettings):
                yield from plot_of(dossier, name)


def _since_the_hold(dossier: Dossier) -> Iterator[Block]:
    """What a board must know before it lifts a hold, and the look that placed the hold cannot tell."""
    said, holds = [], [it for it in dossier.questions if it.topic == "hold"]
    for name in list(dict.fromkeys(it.rule for it in holds if it.rule))[:_MOST_NAMED]:
        now, held = dossier.rules[name].now, [it for it in dossier.rules[name].decisions if it.holds]
        if now and held and is_no_longer_met(held[-1], now, dossier.protocol):
            rule = dossier.protocol.names.rule(name)
            said.append(f"On the data at this cut, for information only, \u201c{rule}\u201d is no longer met.")
            if not dossier.arm_codes:
                found = reworded(now.reason, dossier.protocol, name)
                said.append(shorten(found, _LONGEST_GROUND // 2, placeholder=" \N{HORIZONTAL ELLIPSIS}"))
    during = sum(any(ON_HOLD in it.message for it in case.queries) for case in dossier.enrolled)
    if holds and during:
        said.append(f"{several(during, 'participant')} enrolled during a hold: see Deviations.")
    yield from [Text(" ".join(said))] if said else []


def verdicts(dossier: Dossier) -> Iterator[Block]:
    """All that a report with coded arms says of its rules."""
    protocol = dossier.protocol
    rows = [
        [protocol.names.rule(name), capital(occasion(it)), date_of(it.at, protocol), verdict_of(it).label]
        for name, record in dossier.rules.items()
        for it in current_decisions(record.decisions)
    ]
    note = "Their estimates, counts and plots would give away the code, so they are with the key."
    if partly := [protocol.names.rule(name) for name, it in dossier.rules.items() if it.only_alerts]:
        yield Text(f"Only alerts are shown for {', '.join(partly)}. Any other looks are with the key.")
    if rows:
        yield Table("The rules' verdicts", ["Rule", "Decision", "Date", "Verdict"], rows, note, numeric=False)
    elif not partly:
        yield Text("No rule has made a decision yet.")


def _opening(dossier: Dossier) -> Iterator[Block]:
    yield from questions(dossier)
    if dossier.stopped:
        yield Text("The trial has been stopped early.", stressed=True)
    yield from _grounds(dossier)
    yield from _since_the_hold(dossier)
    if not dossier.closed:
        yield Text(f"Enrolment is {dossier.enrolment.lower()}.", stressed=not dossier.questions)
    elif all(it.topic == "data_cut" for it in dossier.questions):
        yield Text(_routine_question(dossier), stressed=True)
    elif all(it.role != "dsmb" for it in dossier.questions):
        yield Text("The board is asked for its advice.", stressed=True)
    if failing := [name for name, it in dossier.rules.items() if it.now and it.now.error]:
        rules = some_of([dossier.protocol.names.rule(it) for it in failing], _MOST_NAMED)
        yield Text(f"These rules are in error, and are deciding nothing: {rules}.", stressed=True)
    if dossier.closed:
        yield from (Text(caution, stressed=True) for caution in dossier.cautions)


def _routine_question(dossier: Dossier) -> str:
    if dossier.locked:
        return "The database is locked. The board is asked to note the results."
    if dossier.enrolment == "Closed":
        return "Enrolment is closed. The board is asked to review the results, and the safety of those in follow-up."
    return "No rule awaits the board's decision. It is asked whether the trial should continue as planned."


def _primary(dossier: Dossier) -> Iterator[Block]:
    names = dossier.primary_rules
    for name in names[:_MOST_NAMED]:
        yield from _result(dossier, name, with_plot=len(names) == 1)
    if rest := names[_MOST_NAMED:]:
        yield Text(f"See the body of the report for {some_of([dossier.protocol.names.rule(it) for it in rest])}.")


def _result(dossier: Dossier, name: str, *, with_plot: bool) -> Iterator[Block]:
    protocol, record = dossier.protocol, dossier.rules[name]
    rule, now = protocol.names.rule(name), record.now
    if now and now.hypothesis:
        yield Text(f"{rule}. {reworded(now.hypothesis.sentence, protocol)}")
    if looks := [it for it in current_decisions(record.decisions) if it.look]:
        last = looks[-1]
        provisional = ", provisionally" * last.provisional
        cut_off = f"; data to {with_plain_dates(it[:10], protocol)}" if (it := last.values.get("cut_off")) else ""
        when = f"{occasion(last)} ({date_of(last.at, protocol)}{cut_off})"
        changed = [f" {_reversal(*it, protocol)}" for it in reversals(record.decisions)[-1:]]
        yield Text(f"{rule}, {when}: {verdict_of(last).said}{provisional}.{''.join(changed)}", stressed=True)
        found = "The estimate and the boundaries are with the key." if dossier.arm_codes else headline(last, protocol)
    else:
        found = f"{rule}: {'any looks are with the key' if record.only_alerts else 'there has been no analysis yet'}."
    ahead = [now.in_force.sentence if now.in_force else now.next_look.sentence] if now else []
    ahead += [forecast.sentence] if (forecast := forecast_in(dossier, name)) and forecast.plot else []
    yield Text(" ".join([found, *(reworded(it, protocol, name) for it in ahead)]))
    if looks and not dossier.arm_codes and finding(looks[-1], protocol):  # otherwise its reason has said them
        for warning in warnings_on(looks[-1]):
            if warning not in dossier.cautions:
                yield Text(f"At that analysis: {reworded(warning, protocol, name)}", stressed=True)
    if looks and with_plot and not dossier.arm_codes:
        yield from plot_of(dossier, name)


def _counts(dossier: Dossier) -> Iterator[Block]:
    protocol, met = dossier.protocol, dossier.last_meeting
    columns = [*(cases for _, cases in dossier.columns), *([met.enrolled] if met else [])]
    totals = [Totals.of(cases) for cases in columns]
    counts = {
        "Died" if dossier.by_group else "Died of a reported adverse event": [it.died for it in totals],
        "Had a serious adverse event": [it.with_serious_event for it in totals],
    }
    for name in _harms(protocol)[:_MOST_HARMS] if dossier.by_group else ():
        had = [sum(case.values.get(name) is True for case in cases) for cases in columns]
        counts[f"{protocol.names.endpoint(name)} (endpoint)"] = had
    counts["Withdrew or were lost" if dossier.by_group else "Withdrawn, for any reason"] = [
        it.withdrew for it in totals
    ]
    for name in _primary_endpoints(dossier)[:_MOST_NAMED] if dossier.by_group else ():
        if any(missing := [sum(_lacks(case, name, protocol) for case in cases) for cases in columns]):
            counts[f"{protocol.names.endpoint(name)}: due, but missing"] = missing
    sizes = [it.enrolled for it in totals]
    rows = [["Enrolled", *(f"{size:,}" for size in sizes)]]
    rows += [[label, *map(share, row, sizes)] for label, row in counts.items()]
    header = ["Participants", *(label.replace(" (", "\n(", 1) for label, _ in dossier.columns)]
    note = "Percentages are of those enrolled, as assigned, whether or not their follow-up is complete."
    where = "each margin" if protocol.factorial else "those randomised while each was open"
    if arms := some_of([dossier.label(arm) for arm in dossier.partly_open_arms], _MOST_NAMED):
        yield Text(
            f"These counts are not confined to concurrent participants: some were randomised while {arms} could not "
            f"be given. Compare arms in the sections on {where}.",
            stressed=True,
        )
    yield Table(_COUNTS, [*header, *(["All, at the\nlast meeting"] if met else [])], rows, note)


def _primary_endpoints(dossier: Dossier) -> list[str]:
    named = (getattr(dossier.protocol.rules[it], "endpoint", None) for it in dossier.primary_rules)
    return [it for it in dict.fromkeys(named) if it in dossier.protocol.endpoints]


def _lacks(case: Case, endpoint: str, protocol: Protocol) -> bool:
    progress = case.progress.get(protocol.source_of(endpoint))
    return endpoint not in case.values and progress in ("overdue", "withdrew", "provisional")


def _harms(protocol: Protocol) -> list[str]:
    """The endpoints that rules watch as harms, and then the other events that are better avoided."""
    watched = (name for rule in protocol.rules.values() if not rule.retired for name in (*rule.harms, *rule.compares))
    avoided = (name for name, it in protocol.endpoints.items() if it.type == "binary" and it.better == "lower")
    harms = [it for it in dict.fromkeys([*watched, *avoided]) if protocol.endpoints[it].better != "higher"]
    return [it for it in harms if it != (protocol.clocks.death or "death")]  # which has a row already


def _news(dossier: Dossier) -> Iterator[Block]:
    protocol, met = dossier.protocol, dossier.last_meeting
    facts = {}
    if met:
        was = f"; it was {met.enrolment.lower()}" if met.enrolment != dossier.enrolment else ", as it was"
        facts["Enrolment"] = f"{dossier.enrolment}{was}. {_newly_enrolled(dossier.enrolled, met.enrolled)}"
    if dossier.rules:
        new = [it for it in dossier.decisions if met is None or it.id not in met.decisions]
        facts["The rules' decisions"] = "\n".join(_decided(new, protocol)) or "None"
        changed = [it for it in reversals(dossier.decisions) if met is None or it[1].id not in met.decisions]
        lines = [f"{protocol.names.rule(now.rule)}: {_reversal(was, now, protocol)}" for was, now in changed]
        lines = lines[-_MOST_NAMED:] + [f"Earlier changes: {len(lines) - _MOST_NAMED:,}."] * (len(lines) > _MOST_NAMED)
        facts |= {"Verdicts that changed": "\n".join(lines)} if lines else {}
    versions = [f"version {it.version}" for it in dossier.amendments if it.approval.is_new]
    if not dossier.for_sites:
        facts["Amendments"] = capital(some_of(versions, _MOST_NAMED)) if versions else "None"
        actions = [purport(it, protocol) for it in dossier.acts if it.is_new and not it.is_advice]
        facts |= {"Actions": capital(some_of(actions[::-1], _MOST_NAMED))} if actions else {}
        advice = [it for it in dossier.acts if it.is_advice]
        label = "Last recommendation" if dossier.closed else "Last accepted recommendation"
        facts[label] = _what_became_of(advice[-1], protocol) if advice else "None"
    yield from [Facts(list(facts.items()))] if facts else []


def _reversal(was: Decision, now: Decision, protocol: Protocol) -> str:
    first, then = (f"{verdict_of(it).said} on {date_of(it.at, protocol)}" for it in (was, now))
    cause = "at another alpha" if alpha_moved(was, now) else "after a correction or update"
    return f"{capital(occasion(now))} gave {first}, but {then}, when it was decided again {cause}."


def _newly_enrolled(now: Sequence[Case], then: Sequence[Case]) -> str:
    before, after = ({case.id for case in cases} for cases in (then, now))
    retracted = f" Enrolments retracted: {len(before - after):,}." if before - after else ""
    return f"Newly enrolled: {len(after - before):,}.{retracted}"


def _decided(decisions: Sequence[Decision], protocol: Protocol) -> Iterator[str]:
    """A line for each rule, of the decision that matters most. Rules that alerted come first."""
    by_rule: dict[str, list[Decision]] = {}
    for decision in current_decisions(decisions):
        by_rule.setdefault(decision.rule, []).append(decision)
    ranked = sorted(by_rule.items(), key=lambda item: not any(it.fired for it in item[1]))
    for rule, made in ranked[:_MOST_NAMED]:
        last, earlier = made[-1], made[:-1]
        said = f"{protocol.names.rule(rule)}: {verdict_of(last).said} on {date_of(last.at, protocol)}"
        said += ", which held enrolment" * last.holds
        alerts, holds = sum(it.fired for it in earlier), sum(it.holds for it in earlier)
        times = "once" if alerts == 1 else f"{alerts:,} times"
        before = f"It had alerted {times} before{', and held enrolment' * bool(holds)}"
        if not alerts and earlier:
            before = f"Before that: {verdict_of(earlier[-1]).said} on {date_of(earlier[-1].at, protocol)}"
        yield f"{said}. {before}." if earlier else f"{said}."
    if rest := ranked[_MOST_NAMED:]:
        alerted = sum(any(it.fired for it in made) for _, made in rest)
        yield f"Other rules that made a decision: {len(rest):,}, of which {alerted or 'none'} alerted."


def _what_became_of(advice: Act, protocol: Protocol) -> str:
    given = f"To {purport(advice, protocol)}, on {date_of(advice.at, protocol)}."
    if (answer := advice.answer) is None:
        return f"{given} {advice.lapse or 'The sponsor has not answered.'}"
    outcome = "accepted" if answer.verb == "accept" else "declined"
    return f"{given} The sponsor {outcome} it on {date_of(answer.at, protocol)}."
