"""The flow of participants: one set of counts, as a diagram and as the table behind it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from trialwatch.plots import Plot
from trialwatch.plots.consort import Stage, consort_plot
from trialwatch.reports import disposition as fates
from trialwatch.reports.cases import Case
from trialwatch.reports.document import Table
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.sections.counting import OF_ENROLLED, by_column, shares, tally
from trialwatch.reports.wording import heading, shown

_MOST_REASONS = 4
_ALWAYS_SHOWN = ("followed", "completed", "withdrew")


class _Step(NamedTuple):
    title: str
    labels: Mapping[Any, str]
    counts: Sequence[Counter[Any]]  # by column

    def parts(self, column: int) -> list[tuple[str, int]]:
        return [(label, self.counts[column][key]) for key, label in self.labels.items()]


def flow(dossier: Dossier) -> Iterator[Plot | Table]:
    steps = list(_steps(dossier))
    if dossier.enrolled:
        yield _diagram(dossier, steps)
    rows = [["Enrolled", *(f"{len(cases):,}" for _, cases in dossier.columns)]]
    rows += list(_cluster_rows(dossier)) if dossier.protocol.clusters else []
    rows += [row for step in steps if step.labels for row in ([step.title], *shares(dossier, step.counts, step.labels))]
    yield by_column(dossier, "Flow of participants", "Stage", rows, f"{OF_ENROLLED} {_note(dossier)}")


def _cluster_rows(dossier: Dossier) -> Iterator[list[str]]:
    """CONSORT asks for clusters as well as participants, and for their sizes."""
    sizes = [sorted(Counter(it.site for it in cases if it.site).values()) for _, cases in dossier.columns]
    counts = [_clusters(cases, dossier) for _, cases in dossier.columns]
    for label in counts[-1]:
        yield [label, *(f"{it[label]:,}" for it in counts)]
    spans = (f"{median(it):g} ({it[0]:,} to {it[-1]:,})" if it else shown(None) for it in sizes)
    yield ["Enrolled at a site: median (range)", *spans]


def _clusters(cases: Sequence[Case], dossier: Dossier) -> dict[str, int]:
    if not dossier.protocol.clusters:
        return {}
    groups = {"Sites with participants": cases}
    if name := fates.main_endpoint(dossier):
        groups["Sites that can be analysed"] = [it for it in cases if fates.can_be_analysed(it, name, dossier)]
    return {label: len({it.site for it in group if it.site}) for label, group in groups.items()}


def _steps(dossier: Dossier) -> Iterator[_Step]:
    counts = tally(dossier, lambda case: [fates.treatment(case, dossier)])
    is_reported = counts[-1]["unknown"] < len(dossier.enrolled)
    labels = {key: it for key, it in fates.treatment_labels(dossier).items() if is_reported and counts[-1][key]}
    yield _Step("Treatment", labels, counts)

    standing = tally(dossier, lambda case: [fates.disposition(case, dossier.protocol)])
    listed = {*_ALWAYS_SHOWN, *standing[-1], *(["died"] if dossier.by_group else [])}
    yield _Step(
        "Follow-up", {key: it for key, it in fates.disposition_labels(dossier).items() if key in listed}, standing
    )

    if name := fates.main_endpoint(dossier):
        known = tally(dossier, lambda case: [fates.can_be_analysed(case, name, dossier)])
        title = f"Analysis of {dossier.protocol.names.in_sentence.endpoint(name)}"
        yield _Step(title, {True: "Can be analysed", False: "Not due, or missing"}, known)


def _note(dossier: Dossier) -> str:
    if not dossier.by_group:
        return (
            "Under each heading a participant counts once. A death that was not reported as an adverse event may be "
            "the trial's outcome, so it is counted in another row. No row says that anyone is alive."
        )
    return (
        "Under each heading a participant counts once. A death counts however it was reported, even after a withdrawal "
        "or the end of follow-up. A rule may analyse other numbers, as it can impute outcomes or keep to a population."
    )


def _diagram(dossier: Dossier, steps: Sequence[_Step]) -> Plot:
    given, *later = steps
    verb = "Randomised" if dossier.protocol.allocation and len(dossier.protocol.arms) > 1 else "Enrolled"
    enrolled, columns = (
        Stage(verb, len(dossier.enrolled), [*_clusters(dossier.enrolled, dossier).items()]),
        dossier.columns[:-1],
    )
    groups = [
        [
            Stage(label, len(cases), [*_clusters(cases, dossier).items(), *given.parts(place)]),
            *(Stage(it.title, None, it.parts(place)) for it in later),
        ]
        for place, (label, cases) in enumerate(columns)
    ] or [[Stage(it.title, None, it.parts(-1)) for it in steps if it.labels]]
    if len(groups) > 2:
        groups = [list(_in_brief(*group)) for group in groups]
    others = [case for case in dossier.cases if case.screening and not case.enrolled_at]
    screened = _screened(dossier.enrolled, others)
    excluded = Stage("Not enrolled", len(others), _reasons(others)) if others else None
    said = [f"{verb}: {len(dossier.enrolled):,}", *(f"{label}: {count:,}" for label, count in later[0].parts(-1))]
    return consort_plot(screened, excluded, enrolled, groups, ". ".join(said) + ".")


def _in_brief(given: Stage, followed: Stage, analysed: Stage | None = None) -> Iterator[Stage]:
    """So that eight groups fit on a page. The table has the noughts, and names the outcome."""
    yield Stage(given.title, given.count, [part for part in given.parts if part[1]])
    yield Stage("", None, [part for part in followed.parts if part[1]])
    if analysed:
        yield Stage(*analysed.parts[0])


def _screened(enrolled: Sequence[Case], others: Sequence[Case]) -> Stage | None:
    recorded, everyone = len(others) + sum(bool(case.screening) for case in enrolled), len(others) + len(enrolled)
    if recorded in (0, everyone):
        return Stage("Screened", everyone) if recorded else None
    return Stage(
        "Considered", everyone, [("Screened", recorded), ("Enrolled with no screening record", everyone - recorded)]
    )


def _reasons(cases: Sequence[Case]) -> list[tuple[str, int]]:
    facts = [case.screening for case in cases if case.screening]
    reasons = Counter(f"{heading(it.result)}: {it.reason}" for it in facts if not it.goes_on)
    ranked = sorted(reasons.items(), key=lambda item: (-item[1], item[0]))
    rest = [
        ("Other reasons", sum(count for _, count in ranked[_MOST_REASONS:])),
        ("Not yet enrolled", sum(it.goes_on for it in facts)),
    ]
    return ranked[:_MOST_REASONS] + [it for it in rest if it[1]]
