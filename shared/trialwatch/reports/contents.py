"""Which sections each kind of report has."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.reports import SummaryKind
from trialwatch.reports.document import Block, Document, Facts, Section, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections import governance, harms, measurements, recruitment, rules, safety
from trialwatch.reports.wording import local_time, words

ReportKind = Literal["open", "closed", "look", SummaryKind]

_SECTIONS: dict[str, Callable[[Dossier], Iterator[Block]]] = {
    "Summary of findings": rules.findings,
    "The decision": rules.look,
    "Synopsis": governance.synopsis,
    "Amendments": governance.amendments,
    "Recommendations and actions": governance.recommendations,
    "Enrolment": recruitment.enrolment,
    "Sites": recruitment.sites,
    "Screening": recruitment.screening,
    "Crossovers": recruitment.crossovers,
    "Participant flow": recruitment.flow,
    "Baseline": measurements.baseline,
    "Completeness of the data": measurements.completeness,
    "Adverse events": harms.adverse_events,
    "Treatment-emergent adverse events": safety.emergent,
    "Adverse events by risk difference": safety.differences,
    "Laboratory results": safety.laboratory,
    "Deviations": harms.deviations,
    "Outcomes": measurements.outcomes,
    "Results of the rules": rules.rules,
    "Stopping rules": governance.guidelines,
}
_PROGRESS = ("Enrolment", "Screening", "Participant flow")
_CONDUCT = ("Synopsis", "Amendments", "Recommendations and actions", *_PROGRESS, "Baseline")
_SAFETY = (
    *("Adverse events", "Treatment-emergent adverse events"),
    *("Adverse events by risk difference", "Laboratory results"),
)
_DATA = ("Completeness of the data", *_SAFETY, "Deviations")
_COMPARING = ("Baseline", "Adverse events", "Treatment-emergent adverse events", "Laboratory results", "Outcomes")
_CONTENTS: dict[ReportKind, tuple[str, ...]] = {
    "open": (*_CONDUCT, *_DATA, "Results of the rules", "Stopping rules"),
    "closed": ("Summary of findings", *_CONDUCT, *_DATA, "Outcomes", "Results of the rules", "Stopping rules"),
    "look": ("The decision", "Participant flow", "Completeness of the data"),
    "enrolment": (*_PROGRESS, "Completeness of the data"),
    "safety": ("Participant flow", *_SAFETY, "Deviations", "Results of the rules"),
    "site": ("Sites", "Screening", "Crossovers"),
    "analysis": ("Participant flow",),
}
_TITLES: dict[ReportKind, str] = {
    "open": "Open report",
    "closed": "Closed report",
    "look": "Report of a decision",
    "enrolment": "Enrolment summary",
    "safety": "Safety summary",
    "site": "Screening and crossovers",
    "analysis": "Analyses",
}


def title_of(kind: ReportKind, site: str | None) -> str:
    return _TITLES[kind] + (f" at site {site}" if site else "")


def compose(kind: ReportKind, dossier: Dossier, further: Sequence[Section] = ()) -> Document:
    """A section with nothing to say, such as Rules where the readers may see none, is left out."""
    sections = [section for title in _CONTENTS[kind] for section in _sections(title, dossier)]
    return Document(
        title=title_of(kind, dossier.site),
        trial=dossier.protocol.id,
        trial_title=dossier.protocol.title,
        closed=dossier.closed,
        cut=dossier.cut,
        cut_time=local_time(dossier.cut_at, dossier.protocol),
        notice=_notice(dossier),
        facts=_particulars(dossier),
        sections=[section for section in (*sections, *further) if section.blocks],
    )


def _sections(title: str, dossier: Dossier) -> Iterator[Section]:
    """Tables that set arms side by side are repeated for each added or closed arm, with its concurrent participants."""
    write = _SECTIONS[title]
    if not (blocks := list(write(dossier))):
        return
    missed = {arm for case in dossier.cases for arm in case.missed} if title in _COMPARING else set()
    added = [arm for arm in dossier.protocol.arms if arm in missed]
    caveat = (
        "Some here were randomised while {0} was not open. Compare {0} with other arms only in its own section below."
    )
    yield Section(title, [*(Text(caveat.format(arm), stressed=True) for arm in added), *blocks])
    for arm in added:
        concurrent = replace(dossier, cases=[case for case in dossier.cases if arm not in case.missed])
        yield Section(f"{title}: participants randomised while arm {arm} was open", list(write(concurrent)))


def _notice(dossier: Dossier) -> str:
    if dossier.by_group and not dossier.closed:
        return "This report is open, as the trial is open-label. It can name participants."
    if not dossier.closed:
        return "This report is open: it compares no arms." if dossier.protocol.arms else "This report is open."
    readers = ", ".join(sorted(map(words, dossier.readers), key=str.casefold))
    why = (
        f"shows results by {dossier.grouping.lower()}" if dossier.by_group or dossier.rules else "can name participants"
    )
    return f"This report is closed: it {why}. It is only for: {readers}."


def _particulars(dossier: Dossier) -> Facts:
    cut_at, trial_time = (local_time(it, dossier.protocol) for it in (dossier.cut_at, dossier.trial_time))
    facts = {
        "Trial": f"{dossier.protocol.id}, protocol version {dossier.protocol_version}",
        "Data cut": dossier.cut,
        "Data": f"As recorded by {cut_at}",
        "Trial time": trial_time if dossier.trial_time != dossier.cut_at else None,
        "Place in the log": dossier.place,
        "Enrolment": dossier.enrolment,
        "Prepared by": f"trialwatch {SOFTWARE_VERSION}",
    }
    return Facts([(label, value) for label, value in facts.items() if value])
