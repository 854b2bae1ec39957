"""What a rule might read that a simulated trial lacks. Its figures would then mislead, so they come with a warning."""

from collections.abc import Iterator, Mapping, Sequence

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import quoted
from trialwatch.rules.doses import DoseSettings, escalations_of
from trialwatch.rules.halting import HaltingSettings
from trialwatch.rules.registry import KINDS
from trialwatch.rules.staged import StagedSettings
from trialwatch.simulation.comparative.deaths import death_warnings
from trialwatch.simulation.comparative.needs import endpoints_read, in_force
from trialwatch.simulation.comparative.scenario import PatientModel
from trialwatch.simulation.simulator import Scenario


def warnings_for(protocol: Protocol, scenario: Scenario) -> list[str]:
    assert isinstance(scenario, PatientModel)
    rules = in_force(scenario.as_simulated(protocol))
    named = {protocol.source_of(it) for rule in rules.values() for it in endpoints_read(protocol, rule)}
    # A fast path shows that the settings name all that a rule reads. Of any other design, nothing is known.
    known = DoseSettings | HaltingSettings | StagedSettings
    unknown = [name for name, it in rules.items() if not (KINDS[it.kind].fast_path or isinstance(it, known))]
    found = [*scenario.rule_warnings(protocol), *_single_values(protocol, scenario, None if unknown else named)]
    found += death_warnings(protocol, scenario)
    if unknown and (absent := list(_absent(protocol, scenario))):
        found.append(
            f"The figures are wrong if {' or '.join(unknown)} reads what is not simulated: {'; '.join(absent)}."
        )
    return found


def apart_from_the_others(whole: Protocol, played: Protocol) -> Iterator[str]:
    """What ties an escalation to those beside it, and so is missed when it is played alone."""
    if len(escalations := escalations_of(whole)) < 2:
        return
    for name in in_force(played):
        rule = whole.rules[name]
        if leader := getattr(rule, "trails", None):
            yield f"The escalation {name} is simulated alone, so here it neither waits for {leader} nor stays below it."
        elif getattr(rule, "population", None) not in escalations:
            yield f"The rule {name} counts several escalations together, and here it sees only the one simulated."


def said_once(warnings: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Given each scenario's warnings. One that does not concern them all names its scenarios."""
    for warning in dict.fromkeys(it for own in warnings.values() for it in own):
        names = [name for name, own in warnings.items() if warning in own]
        yield warning if len(names) == len(warnings) else f"Under {', '.join(map(quoted, names))}: {warning}"


def _single_values(protocol: Protocol, scenario: PatientModel, read: set[str] | None) -> Iterator[str]:
    for name in scenario.reported(protocol):
        model = scenario.outcomes.get(name)
        if protocol.measured[name].repeated and (read is None or name in read) and not (model and model.visits):
            advice = (
                f"Add `visits`, with `at` and `correlation`, to `outcomes.{name}`."
                if model
                else "A dose rule's own endpoints cannot be given visits."
            )
            yield (
                f"{name} is repeated, but each simulated participant has one value of it, so a rule that needs "
                f"several never sees them. {advice}"
            )


def _absent(protocol: Protocol, scenario: PatientModel) -> Iterator[str]:
    reported, described = scenario.reported(protocol), scenario.described_baseline
    if endpoints := [name for name in protocol.measured if name not in reported]:
        yield f"nobody has a value of {', '.join(endpoints)} (add `outcomes`)"
    if fields := [name for name in protocol.baseline if name not in described]:
        yield f"nobody has a value of {', '.join(fields)} (add `baseline`)"
    for name in reported:
        if name not in scenario.outcomes and not protocol.measured[name].yes_or_no:
            yield f"one value of {name} stands for all that mean the same to the dose rule"
    if not scenario.adverse_events:
        yield "nobody has an adverse event (add `adverse_events`)"
    if ungraded := [term for term, it in scenario.adverse_events.items() if not it.grade]:
        yield f"{', '.join(ungraded)} has no grade (add `grade`)"
    if scenario.sites == 1:
        yield "everyone is at one site (add `sites`)"
