"""Settings of `count` that are valid, but can never take effect."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from math import prod

from trialwatch.designs.count.settings import ConditionSettings
from trialwatch.protocol.clauses import Clause, Measure
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol.variables import Condition, Variable
from trialwatch.protocol_checks.possibilities import most_participants, telling_values, values_meeting, ways_into

_MOST_TRIED = 5_000
_NUMBER = Variable(type="number")


def warnings(settings: ConditionSettings, protocol: Protocol) -> Iterator[Problem]:
    most = most_participants(protocol)
    if most and settings.at_least > most:
        why = f"{settings.at_least} is more than the trial's {most} participants"
        yield Problem(("at_least",), f"the rule can never fire, because {why}; lower it")
    ways = ways_into(protocol, [settings.population, protocol.eligibility])
    if not any(_may_all_hold(settings.when, way, protocol) for way in ways):
        whom = f"nobody{' eligible' if protocol.eligibility else ''}{settings.within}"
        why = f"there can be {whom} for whom {' and '.join(map(str, settings.when))}"
        yield Problem(("when",), f"the rule can never fire, because {why}; correct the conditions")


def _may_all_hold(clauses: Sequence[Clause], way: dict[str, list[Condition]], protocol: Protocol) -> bool:
    """False only if they surely cannot."""
    measures = [it for clause in clauses for it in (clause, clause.minus) if it]
    values = {source: _left(source, clauses, way, protocol) for source in {_source(protocol, it) for it in measures}}
    if not all(values.values()):
        return False
    differences = [
        (clause, _source(protocol, clause), _source(protocol, clause.minus)) for clause in clauses if clause.minus
    ]
    for _, first, second in differences:
        tests = [it.where for it, *pair in differences if pair == [first, second]]
        if not (all(it.holds(0) for it in tests) if first == second else values_meeting(_NUMBER, tests)):
            return False
    # Between two scales of levels, every difference can be tried.
    stepped = [each for each in differences if all(it.variable(protocol).levels for it in each[1:])]
    sources = list({source for _, *pair in stepped for source in pair})
    if prod(len(values[it]) for it in sources) > _MOST_TRIED:
        return True
    records = (dict(zip(sources, chosen, strict=True)) for chosen in product(*(values[it] for it in sources)))
    return any(all(clause.holds(partial(_read, protocol, record)) for clause, *_ in stepped) for record in records)


def _left(
    source: Measure, clauses: Sequence[Clause], way: dict[str, list[Condition]], protocol: Protocol
) -> list[Scalar]:
    """The values of one reported measure that meet every condition on it alone."""
    own = [clause for clause in clauses if not clause.minus and _source(protocol, clause) == source]
    required = way.get(source.baseline or "", [])
    tests = [(protocol.endpoints[it.endpoint].where if it.endpoint else None) or it.where for it in own]
    return [
        value
        for value in telling_values(source.variable(protocol), [*required, *tests])
        if all(it.holds(value) for it in required)
        and all(clause.holds(partial(_read, protocol, {source: value})) for clause in own)
    ]


def _source(protocol: Protocol, measure: Measure) -> Measure:
    return Measure(endpoint=measure.endpoint and protocol.source_of(measure.endpoint), baseline=measure.baseline)


def _read(protocol: Protocol, record: dict[Measure, Scalar], measure: Measure) -> Scalar:
    reported = record[_source(protocol, measure)]
    return protocol.value_of(measure.endpoint, reported) if measure.endpoint else reported
