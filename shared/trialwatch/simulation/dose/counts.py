"""`count` rules beside the dose rule. One that reads only toxicity, or only efficacy, follows from the totals."""

from trialwatch.conduct.rules.count import CountSettings
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.dose.results import Results
from trialwatch.simulation.dose.scenario import dose_rule
from trialwatch.simulation.simulator import Observed, Quantity


def simulated_counts(protocol: Protocol) -> dict[str, CountSettings]:
    doses = dose_rule(protocol)
    return {
        name: rule
        for name, rule in protocol.rules.items()
        if isinstance(rule, CountSettings)
        and not (rule.retired or rule.population or any(clause.minus or clause.baseline for clause in rule.when))
        and {clause.endpoint for clause in rule.when} in ({doses.toxicity}, {doses.efficacy})
    }


def firings(protocol: Protocol, results: Results) -> list[Observed]:
    found = []
    for name, rule in simulated_counts(protocol).items():
        events = results.toxicities if rule.when[0].endpoint == dose_rule(protocol).toxicity else results.responses
        assert events is not None
        if_event, if_not = (all(clause.where.holds(value) for clause in rule.when) for value in (True, False))
        count = (if_event * events + if_not * (results.treated - events)).sum(axis=0)
        quantity = Quantity(("rules", name, "fired"), f"{name} fired", "percent", "Other rules")
        found.append(Observed(quantity, count >= rule.at_least))
    return found
