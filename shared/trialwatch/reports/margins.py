"""A factorial trial's report, one margin at a time."""

from collections.abc import Iterator
from dataclasses import replace

from trialwatch.protocol.factorial import Margin
from trialwatch.protocol.model import AnalysisSettings, Protocol, RuleSettings
from trialwatch.reports.cases import Case
from trialwatch.reports.dossier import Dossier


def margins_of(protocol: Protocol) -> Iterator[Protocol]:
    """Each randomisation, pooled in every way in which its rules and analyses pool it."""
    if (factorial := protocol.factorial) is None:
        return
    parts: list[RuleSettings | AnalysisSettings] = [*protocol.rules.values(), *protocol.analyses.values()]
    used = [protocol.seen_by(it).margin for it in parts]
    for name in factorial.randomisations:
        own = {str(it.pooling): it for it in used if it and it.randomisation == name}
        yield from map(protocol.on_margin, own.values() or [factorial.margin([], name)])


def on_margin(dossier: Dossier, protocol: Protocol) -> Dossier:
    """Only those who were randomised in it: nobody who was left out of it, or was enrolled after it had stopped."""
    assert protocol.margin
    cases = (_translated(case, protocol.margin) for case in dossier.enrolled)
    randomised = (it for it in cases if it.group in (None, *protocol.arms) and len(protocol.arms) - len(it.missed) > 1)
    return replace(dossier, protocol=protocol, cases=list(randomised))


def title_of(protocol: Protocol) -> str:
    """As in "heparin against no heparin"."""
    *others, last = map(protocol.names.in_sentence.arm, protocol.arms)
    return f"{', '.join(others)} {'and' if others[1:] else 'against'} {last}"


def _translated(case: Case, margin: Margin) -> Case:
    if not isinstance(case.group, str):
        return case
    arm, received = margin.arm_of(case.group), case.received
    if received and received.what == "another treatment" and {*map(margin.arm_of, case.arms_received)} == {arm}:
        received = received._replace(what="as assigned")  # they departed from another randomisation
    baseline = case.baseline | margin.others_of(case.group, case.missed)
    missed = margin.closed_to(case.group, case.missed)
    return case._replace(group=arm, received=received, baseline=baseline, missed=missed)
