"""Which sections each kind of report has."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.reports import SummaryKind
from trialwatch.reports import coding, margins
from trialwatch.reports.document import Block, Document, Facts, Section, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.forecast import forecasts
from trialwatch.reports.sections import (
    design,
    governance,
    harms,
    measurements,
    outcomes,
    participants,
    recruitment,
    rules,
    safety,
    summary,
)
from trialwatch.reports.sections.flow import flow
from trialwatch.reports.sections.interactions import interactions
from trialwatch.reports.wording import local_time, words

ReportKind = Literal["open", "closed", "look", SummaryKind, "key", "open_for_sites"]

_SECTIONS: dict[str, Callable[[Dossier], Iterator[Block]]] = {
    "For decision": summary.questions,
    "The decision": rules.look,
    "Overrides": participants.overrides,
    "The latest cohort and the toxicities": participants.cohort,
    "The cases": participants.cases,
    "Adverse events by dose": participants.adverse_events,
    "The key": coding.key,
    "Participant flow": flow,
    "Enrolment": recruitment.enrolment,
    "Sites": recruitment.sites,
    "Screening": recruitment.screening,
    "Crossovers": recruitment.crossovers,
    "Baseline": measurements.baseline,
    "Outcomes": outcomes.outcomes,
    "Interactions": interactions,
    "Results of the rules": rules.rules,
    "Verdicts of the rules": summary.verdicts,
    "The next look": forecasts,
    "Adverse events": harms.adverse_events,
    "Treatment-emergent adverse events": safety.emergent,
    "Adverse events by risk difference": safety.differences,
    "Laboratory results": safety.laboratory,
    "Completeness of the data": measurements.completeness,
    "Deviations": harms.deviations,
    "Recommendations and actions": governance.recommendations,
    "Emergency unblinding": governance.unblindings,
    "Sentinels": governance.sentinels,
    "Amendments": governance.amendments,
    "The coded arms": coding.limits,
    "Synopsis": design.synopsis,
    "Stopping rules": design.guidelines,
    "Signatures": governance.signatures,
}
_PROGRESS = ("Participant flow", "Enrolment", "Screening")
_SAFETY = (
    *("Adverse events", "Treatment-emergent adverse events"),
    *("Adverse events by risk difference", "Laboratory results"),
)
_CONDUCT = (
    "Completeness of the data",
    "Deviations",
    "Emergency unblinding",
    "Recommendations and actions",
    "Amendments",
)
_APPENDICES = ("Synopsis", "Stopping rules", "Signatures")
_DOSE_REVIEW = ("Overrides", "The latest cohort and the toxicities")
_RESULTS = ("Outcomes", "Interactions", "Results of the rules", *_DOSE_REVIEW, "Sentinels", "The next look")
_COMPARING = ("Baseline", "Adverse events", "Treatment-emergent adverse events", "Laboratory results", "Outcomes")
_DIFFERENCES = "Adverse events by risk difference"
_BY_MARGIN = ("Participant flow", *_COMPARING, _DIFFERENCES)
_CONTENTS: dict[ReportKind, tuple[str, ...]] = {
    "open": (*_PROGRESS, "Baseline", "Results of the rules", *_SAFETY, *_CONDUCT, *_APPENDICES),
    "closed": (*_PROGRESS, "Baseline", *_RESULTS, *_SAFETY, *_CONDUCT, *_APPENDICES),
    "key": (
        *("The key", "Results of the rules", "Interactions", "The next look"),
        *("Adverse events by risk difference", "Recommendations and actions"),
    ),
    "open_for_sites": ("Participant flow", "Enrolment", "Baseline", "Completeness of the data", "Synopsis"),
    "look": (
        *("For decision", "The decision", *_DOSE_REVIEW, "The cases", "Adverse events by dose"),
        *("Participant flow", "Completeness of the data"),
    ),
    "enrolment": ("Enrolment", "Screening", "Participant flow", "Completeness of the data"),
    "safety": ("Participant flow", *_SAFETY, "Deviations", "Results of the rules"),
    "site": ("Sites", "Screening", "Crossovers"),
    "analysis": ("Participant flow",),
}
_WITH_CODED_ARMS = (
    *("The coded arms", *_PROGRESS, "Baseline", "Outcomes", "Verdicts of the rules", "The next look"),
    *(title for title in _SAFETY if title not in _CONTENTS["key"]),
    *(*_CONDUCT, *_APPENDICES),
)
# These set no arm beside a result. Written with codes, they would say which code is the treated arm's.
_NEVER_CODED = ("Emergency unblinding", "Verdicts of the rules", "The next look", "Amendments", *_APPENDICES)
_WITH_A_FIRST_PAGE = ("open", "closed", "open_for_sites")
_TITLES: dict[ReportKind, str] = {
    "open": "Open report",
    "closed": "Closed report",
    "key": "Key to the coded arms",
    "open_for_sites": "Open report for sites",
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
    dossier = dossier.in_reading_order()
    is_coded = kind == "closed" and dossier.arm_codes
    dossier = coding.without_telling_counts(dossier) if is_coded else dossier
    shown = coding.with_coded_arms(dossier) if is_coded else dossier
    titles = _WITH_CODED_ARMS if is_coded else _CONTENTS[kind]
    sections = [it for title in titles for it in _sections(title, dossier if title in _NEVER_CODED else shown)]
    for_a_meeting, particulars = kind in (*_WITH_A_FIRST_PAGE, "key", "look"), _particulars(dossier)
    about = [Section("About this report", [particulars], appendix=True)] if for_a_meeting else []
    return Document(
        title=title_of(kind, dossier.site),
        trial=dossier.protocol.id,
        trial_title=dossier.protocol.title,
        closed=dossier.closed,
        cut=dossier.cut,
        cut_time=local_time(dossier.cut_at, dossier.protocol),
        notice=_notice(dossier),
        facts=Facts([]) if for_a_meeting else particulars,
        sections=[section for section in (*sections, *further, *about) if section.blocks],
        summary=summary.first_page(dossier) if kind in _WITH_A_FIRST_PAGE else (),
        for_a_meeting=for_a_meeting,
    )


def _sections(title: str, dossier: Dossier) -> Iterator[Section]:
    """Tables that set arms side by side are repeated for each added or closed arm, with its concurrent participants."""
    if dossier.protocol.factorial and dossier.by_group and title in _BY_MARGIN:
        yield from _by_margin_and_cell(title, dossier)
        return
    write = _SECTIONS[title]
    if not (blocks := list(write(dossier))):
        return
    added = dossier.partly_open_arms if title in _COMPARING else []
    name = dossier.label
    caveat = (
        "Some here were randomised while {0} was not open. Compare {0} with other arms only in its own section below."
    )
    yield Section(
        title, [*(Text(caveat.format(name(arm)), stressed=True) for arm in added), *blocks], title in _APPENDICES
    )
    for arm in added:
        concurrent = replace(dossier, cases=[case for case in dossier.cases if arm not in case.missed])
        yield Section(f"{title}: participants randomised while {name(arm)} was open", list(write(concurrent)))


def _by_margin_and_cell(title: str, dossier: Dossier) -> Iterator[Section]:
    for protocol in margins.margins_of(dossier.protocol):
        margin = margins.on_margin(dossier, protocol)
        left_out = len(dossier.enrolled) - len(margin.enrolled)
        note = f"Left out, as they were not in this randomisation or were enrolled after it had stopped: {left_out:,}."
        for section in _sections(title, margin):
            blocks = [*([Text(note)] if left_out else []), *section.blocks]
            yield Section(f"{title}: {margins.title_of(protocol)}{section.title.removeprefix(title)}", blocks)
    if title != _DIFFERENCES and (blocks := list(_SECTIONS[title](dossier))):
        caveat = "Not every cell was open to everyone, so the columns are not all comparable. Compare by margin."
        yield Section(
            f"{title}: by cell", [*([Text(caveat, stressed=True)] if dossier.partly_open_arms else []), *blocks]
        )


def _notice(dossier: Dossier) -> str:
    if dossier.by_group and not dossier.closed:
        return "This report is open, as the trial is open-label. It can name participants."
    if not dossier.closed:
        has_arms = dossier.protocol.arms and not dossier.protocol.sole_arm
        return "This report is open: it compares no arms." if has_arms else "This report is open."
    readers = ", ".join(sorted(map(words, dossier.readers), key=str.casefold))
    results = "interim results" if dossier.protocol.sole_arm else f"results by {dossier.grouping.lower()}"
    why = f"shows {results}" if dossier.by_group or dossier.rules else "can name participants"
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
