"""The design, how it has been amended, and what people have recommended and done."""

from collections.abc import Iterator
from datetime import timedelta

from trialwatch.conduct.trial import Trial
from trialwatch.plots.enrolment import planned_size
from trialwatch.protocol.fields import Days
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.text import several
from trialwatch.protocol.variables import Endpoint
from trialwatch.reports.document import Block, Facts, Heading, Table, Text
from trialwatch.reports.dossier import Act, Dossier
from trialwatch.reports.wording import heading, local_time, shown, words
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.registry import KINDS


def synopsis(dossier: Dossier) -> Iterator[Block]:
    protocol = dossier.protocol
    groups = protocol.arms or [dossier.label(level) for level in range(1, len(protocol.doses) + 1)]
    facts = [(f"{dossier.grouping}s", "; ".join(groups))]
    facts += [("Planned size", f"{size:,}")] if (size := planned_size(protocol)) else []
    facts += [("Allocation", heading(protocol.allocation.method))] if protocol.allocation else []
    yield Facts(facts)
    rows = [[name, heading(it.type), _timing(it), it.better or shown(None)] for name, it in protocol.endpoints.items()]
    yield Table("Endpoints", ["Endpoint", "Type", "Assessed", "Better if"], rows, numeric=False)


def guidelines(dossier: Dossier) -> Iterator[Block]:
    """Drawn from the protocol alone, and so the same for every reader."""
    rules = {name: rule for name, rule in Trial(dossier.protocol).rules.items() if not rule.settings.retired}
    if not rules:
        yield Text("The protocol has no rule in force.")
    for name, rule in rules.items():
        yield Heading(name)
        yield Text(_purpose(rule.settings))
        yield from (table if table.header else Text(table.title) for table in rule.tables())


def amendments(dossier: Dossier) -> Iterator[Block]:
    if not dossier.amendments:
        yield Text("The protocol has not been amended.")
    for amendment in dossier.amendments:
        yield from _act(amendment.approval, dossier.protocol)
        rows = [[change.field, shown(change.old), shown(change.new)] for change in amendment.changes]
        yield Table("What changed", ["Setting", "Before", "After"], rows, numeric=False)


def recommendations(dossier: Dossier) -> Iterator[Block]:
    if not dossier.closed:
        yield Text("An open report lists the recommendations that the sponsor accepted, and actions by blinded staff.")
    if not dossier.acts:
        yield Text("There are none.")
    for act in dossier.acts:
        yield from _act(act, dossier.protocol)


def _act(act: Act, protocol: Protocol) -> Iterator[Block]:
    facts = [("By", f"{act.by} ({words(act.role)}), {local_time(act.at, protocol)}")]
    facts += [(heading(key), shown(value)) for key, value in act.particulars.items()]
    facts += [("Reason", act.reason), *([("Minutes", act.minutes)] if act.minutes else [])]
    if signed := act.signature:
        facts.append(("Signed electronically", f"{signed.name}, {local_time(signed.at, protocol)}: {signed.meaning}"))
    yield Heading(act.what)
    yield Facts(facts)


def _purpose(settings: RuleSettings) -> str:
    said = KINDS[settings.kind].title
    for lead, key in (("on", "endpoint"), ("on", "toxicity"), ("in the population", "population")):
        said += f" {lead} {value}" if (value := getattr(settings, key, None)) else ""
    told = ", ".join(map(words, settings.notify))
    stopping = [f'"{it.label}"' for it in KINDS[settings.kind].verdicts.values() if it.stops]
    if not stopping:
        return f"{said}. Its alerts go to: {told}. None of its verdicts meets a stopping rule."
    where = " in that population" if settings.held_population else ""
    held = f" Enrolment{where} is then held until the {words(settings.decided_by)} decides."
    if isinstance(settings, HaltingSettings):  # its own table says what it holds
        held = f" The {words(settings.decided_by)} decides what follows."
    met = f"The stopping rule is met when the verdict is {' or '.join(stopping)}."
    return f"{said}. Its alerts go to: {told}. {met}{held if settings.action == 'hold' else ''}"


def _timing(endpoint: Endpoint) -> str:
    if endpoint.source and endpoint.where:
        tests = endpoint.where.model_dump(exclude_none=True).items()
        return f"Yes if {endpoint.source} is " + " and ".join(f"{words(test)} {shown(it)}" for test, it in tests)
    if endpoint.window is None:
        return "At any time"
    return f"At {_span(endpoint.window)}" + (
        f" \N{PLUS-MINUS SIGN} {_span(endpoint.tolerance)}" if endpoint.tolerance else ""
    )


def _span(duration: timedelta) -> str:
    hours = duration / timedelta(hours=1)
    return several(duration.days, "day") if isinstance(duration, Days) else f"{hours:g} h"
