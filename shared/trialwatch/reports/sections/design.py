"""The trial's design. It is drawn from the protocol and the size in force, and so holds no result."""

from collections.abc import Iterator
from datetime import timedelta

from trialwatch.conduct.trial import Trial
from trialwatch.plots.enrolment import planned_size
from trialwatch.protocol.fields import Days
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.text import capital, either, several
from trialwatch.protocol.variables import Endpoint
from trialwatch.reports.document import Block, Facts, Heading, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.prose import reworded
from trialwatch.reports.wording import heading, shown, words
from trialwatch.rules import Verdict
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.judgement import for_the_blinded
from trialwatch.rules.registry import KINDS

_ALLOCATION = {"simple": "Simple randomisation", "blocks": "Permuted blocks"}
_TYPES = {"binary": "Yes or no", "ordinal": "Ordered scale"}


def synopsis(dossier: Dossier) -> Iterator[Block]:
    protocol, names = dossier.protocol, dossier.protocol.names
    groups: list[str | int] = [*protocol.arms, *protocol.order.levels]
    facts = [(f"{dossier.grouping}s", "; ".join(map(names.group, groups)))]
    if factorial := protocol.factorial:
        each = factorial.randomisations.items()
        facts = [(f"Randomisation: {words(name)}", "; ".join(map(names.arm, it.arms))) for name, it in each]
    if size := planned_size(protocol, dossier.places):
        raised = f", raised from {first:,}" if (first := planned_size(protocol)) != size else ""
        facts.append(("Planned size", several(size, "participant") + raised))
    if protocol.allocation:
        method = protocol.allocation.method
        facts.append(("Allocation", _ALLOCATION.get(method) or heading(method)))
    facts += [("Unit of randomisation", "The site, as a cluster")] if protocol.clusters else []
    facts += [("Blinding", "Double-blind")] if protocol.is_double_blind else []
    facts += [("Eligible", f"Those with {_members(protocol, protocol.eligibility)}")] if protocol.eligibility else []
    yield Facts(facts)
    rows = [
        [names.endpoint(name, unit=True), _TYPES.get(it.type) or heading(it.type), _timing(it, protocol), _better(it)]
        for name, it in protocol.endpoints.items()
    ]
    yield Table("Endpoints", ["Endpoint", "Type", "Assessed", "Better if"], rows, numeric=False)
    others = [it for it in protocol.populations if it != protocol.eligibility]
    if rows := [[names.population(it), capital(_members(protocol, it))] for it in others]:
        yield Table("Populations", ["Population", "Participants with"], rows, numeric=False)


def guidelines(dossier: Dossier) -> Iterator[Block]:
    protocol = dossier.protocol
    rules = {name: rule for name, rule in Trial(protocol).rules.items() if not rule.settings.retired}
    if not rules:
        yield Text("The protocol has no rule in force.")
    for name, rule in rules.items():
        yield Heading(protocol.names.rule(name))
        yield Text(_purpose(rule.settings, protocol))
        for table in rule.tables() if dossier.by_group else for_the_blinded(rule.tables()):
            title, note = (reworded(it, protocol, name) for it in (table.title, table.note))
            header = [capital(it) for it in table.header]
            yield Table(title, header, table.rows, note, table.numeric) if table.header else Text(title)


def _members(protocol: Protocol, population: str) -> str:
    return protocol.names.in_sentence.membership(population)


def _better(endpoint: Endpoint) -> str:
    if endpoint.type == "binary" and endpoint.better:
        return "Yes" if endpoint.better == "higher" else "No"
    return capital(endpoint.better or shown(None))


def _purpose(settings: RuleSettings, protocol: Protocol) -> str:
    said, names = KINDS[settings.kind].title, protocol.names.in_sentence
    if endpoint := getattr(settings, "endpoint", None) or getattr(settings, "toxicity", None):
        said += f", on {names.endpoint(endpoint)}"
    if population := getattr(settings, "population", None):
        said += f", in {names.population(population)}"
    told = ", ".join(map(words, settings.notify))
    stopping = [f"\u201c{it.label}\u201d" for it in _possible_verdicts(settings) if it.stops]
    if not stopping:
        return f"{said}. Its alerts go to: {told}. None of its verdicts meets a stopping rule."
    where = " in that population" if settings.held_population else ""
    held = f" Enrolment{where} is then held until the {words(settings.decided_by)} decides."
    if isinstance(settings, HaltingSettings):  # its own table says what it holds
        held = f" The {words(settings.decided_by)} decides what follows."
    met = f"The stopping rule is met when the verdict is {either(stopping)}."
    return f"{said}. Its alerts go to: {told}. {met}{held if settings.action == 'hold' else ''}"


def _possible_verdicts(settings: RuleSettings) -> list[Verdict]:
    boundary = getattr(settings, "boundary", None)
    possible = {"futility": getattr(settings, "futility", True), "harm": getattr(boundary, "sided", 2) == 2}
    is_sequential = settings.kind == "group_sequential"
    verdicts = KINDS[settings.kind].verdicts_for(settings)
    return [it for key, it in verdicts.items() if not is_sequential or possible.get(key, True)]


def _timing(endpoint: Endpoint, protocol: Protocol) -> str:
    if endpoint.first_of:
        return f"The first of: {'; '.join(map(protocol.names.in_sentence.endpoint, endpoint.first_of))}"
    if endpoint.source and endpoint.where:
        names = protocol.names.in_sentence
        source = names.endpoint(endpoint.source), protocol.endpoints[endpoint.source]
        return f"Yes with {names.condition(*source, endpoint.where)}"
    if endpoint.window is None:
        return "At any time"
    leeway = f" \N{PLUS-MINUS SIGN} {_span(endpoint.tolerance)}" if endpoint.tolerance else ""
    return f"At {_span(endpoint.window)}{leeway}" + "; a later value is missing" * (endpoint.after_window == "missing")


def _span(duration: timedelta) -> str:
    hours = duration / timedelta(hours=1)
    return several(duration.days, "day") if isinstance(duration, Days) else f"{hours:g} h"
