"""The protocol as it would be with other cut-offs."""

from copy import deepcopy
from dataclasses import dataclass

from trialwatch.protocol.model import Protocol
from trialwatch.rules.tuning import Cutoffs
from trialwatch.simulation.committee import leader_of
from trialwatch.simulation.comparative.needs import claims_in
from trialwatch.simulation.simulator import with_changes


@dataclass(frozen=True, slots=True)
class Variants:
    protocol: Protocol
    rule: str

    def with_cutoffs(self, cutoffs: Cutoffs) -> Protocol:
        written = self.protocol.rules[self.rule]
        content = deepcopy(written.as_written)
        for key, value in cutoffs.items():
            *path, leaf = key.split(".")
            branch = content
            for step in path:
                branch = branch[step]
            branch[leaf] = value
        settings = written.parse(content)
        settings.as_written.update(content)
        return with_changes(self.protocol, rules=self.protocol.rules | {self.rule: settings})

    def allows(self, cutoffs: Cutoffs) -> bool:
        protocol = self.with_cutoffs(cutoffs)
        return not any(protocol.rules[self.rule].check(protocol))


def without_bystanders(protocol: Protocol, rule: str) -> Protocol:
    """Spares the time of simulating rules that have no say in what `rule` does alone."""
    if protocol.doses or protocol.max_participants is None:  # then the rules set the trial's size
        return protocol
    if len(claims_in(protocol)) > 1:  # a scenario may name the other rules
        return protocol
    leader = leader_of(protocol.rules[rule])
    return with_changes(protocol, rules={name: it for name, it in protocol.rules.items() if name in (rule, leader)})
