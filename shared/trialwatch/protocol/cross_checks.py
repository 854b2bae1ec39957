"""The faults that lie between a protocol's sections: names that refer to nothing, and settings that disagree."""

from collections.abc import Iterator

from trialwatch.protocol.analyses.dose import check_escalation
from trialwatch.protocol.cluster_checks import check_clusters
from trialwatch.protocol.composites import check_composite
from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.dose_order import check_dose_order
from trialwatch.protocol.factorial_checks import check_margins, check_randomisations
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.populations import check_conditions
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.score_checks import check_scores
from trialwatch.protocol.source_checks import check_source
from trialwatch.protocol.variables import Endpoint


def check_protocol(protocol: Protocol) -> Iterator[Problem]:
    if faults := list(check_randomisations(protocol)):
        yield from faults
        return
    if bool(protocol.arms) == bool(protocol.doses):
        yield Problem(("arms",), "give either `arms` or `doses`, and not both")
    if protocol.has_placebo and not any(getattr(it, "placebo", None) for it in protocol.rules.values()):
        yield Problem(("blinding",), "hides nothing, since sites are told each dose; give the dose rule a `placebo`")
    if protocol.has_placebo and protocol.kits:
        yield Problem(("kits",), "have no strength, so they cannot serve `doses`; the pharmacist looks up each code")
    yield from check_dose_order(protocol.doses, protocol.dose_order)
    for name, field in protocol.baseline.items():
        yield from (problem.under("baseline", name) for problem in field.check())
    for name, endpoint in protocol.endpoints.items():
        yield from (problem.under("endpoints", name) for problem in _check_endpoint(endpoint, protocol))
    yield from check_scores(protocol)
    for name, population in protocol.populations.items():
        yield from (problem.under("populations", name) for problem in check_conditions(population, protocol.baseline))
    for name, rule in protocol.rules.items():
        faults = list(check_margins(rule, protocol.factorial))
        yield from (problem.under("rules", name) for problem in faults or rule.check(protocol.seen_by(rule)))
        if isinstance(rule, SafetyCriteria):
            yield from (problem.under("rules", name) for problem in rule.check_criteria(protocol.term_lists))
    if family := protocol.hypotheses:
        yield from (problem.under("hypotheses") for problem in family.check(protocol.rules))
        for name in (name for name in family.rules if name in protocol.rules):
            yield from (problem.under("rules", name) for problem in protocol.rules[name].check_sharing(family))
    problems = protocol.labels.check(protocol.arm_names, protocol.populations, protocol.rules)
    yield from (problem.under("labels") for problem in problems)
    if protocol.clocks.death:
        problems = protocol.check_endpoint_use("death", protocol.clocks.death, "binary", "time_to_event")
        yield from (problem.under("clocks") for problem in problems)
    if (death := protocol.clocks.death or "death") in protocol.composites:
        where = ("clocks", "death") if protocol.clocks.death else ("endpoints", death)
        yield Problem(where, "would count every event of a composite as a death; name the component in `clocks.death`")
    yield from (problem.under("safety") for problem in protocol.safety.check(protocol.baseline))
    yield from protocol.check_population("eligibility", protocol.eligibility)
    yield from check_clusters(protocol)
    if protocol.allocation and not protocol.clusters:
        yield from (
            problem.under("allocation") for problem in protocol.allocation.check(protocol.arms, protocol.baseline)
        )
    if protocol.kits:
        yield from protocol.kits.check(protocol.arms, double_blind=protocol.is_double_blind)
    if protocol.practice_seed and protocol.clock != "occurred":
        yield Problem(("practice_seed",), "lets sites predict their draws, so it needs `clock: occurred`; remove it")
    for name, report in protocol.reports.items():
        problems = report.check(protocol.analyses, open_label=protocol.is_open_label)
        yield from (problem.under("reports", name) for problem in problems)
    yield from (it.under("dsmb_reports") for it in protocol.dsmb_reports.check(protocol.arms, protocol.rules))
    for name, analysis in protocol.analyses.items():
        faults = list(check_margins(analysis, protocol.factorial)) or list(analysis.check(protocol.seen_by(analysis)))
        yield from (problem.under("analyses", name) for problem in faults)
        yield from (problem.under("analyses", name) for problem in check_escalation(analysis, protocol))
    for name, source in protocol.sources.items():
        yield from (
            problem.under("sources", name)
            for problem in check_source(
                source,
                protocol.arms,
                protocol.doses,
                protocol.baseline,
                protocol.measured,
                is_double_blind=protocol.is_double_blind,
                randomisations=protocol.randomisations,
            )
        )


def _check_endpoint(endpoint: Endpoint, protocol: Protocol) -> Iterator[Problem]:
    if endpoint.first_of and (problems := list(check_composite(endpoint, protocol.endpoints))):
        yield from problems
        return
    yield from endpoint.check()
    yield from endpoint.check_criteria(protocol.term_lists)
    if endpoint.source and endpoint.source not in protocol.measured:
        yield Problem(("from",), not_among(endpoint.source, "a reported endpoint", protocol.measured))
    elif endpoint.source and endpoint.where:
        yield from (problem.under("where") for problem in endpoint.where.check(protocol.measured[endpoint.source]))
