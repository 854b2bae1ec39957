"""The record of one run, as JSON for programs and as a document to be signed."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import groupby
from math import isfinite
from typing import Any

from trialwatch.qualification.cases import Result
from trialwatch.qualification.installation import Installation
from trialwatch.reports.document import Block, Document, Facts, Section, Table, Text

_TITLE = "Qualification report"
_SCOPE = (
    "This records how one installed copy answered trialwatch's built-in reference cases, on simulated data. It is "
    "evidence for the operator's own validation, and does not take its place. It does not test the operator's "
    "database, broker, mail server, protocols or procedures."
)
_HEADER = ("Case", "Value", "Expected", "Found", "Tolerance", "Result")
_BLANK = "_" * 70


@dataclass(frozen=True, slots=True)
class Run:
    started_at: datetime  # in UTC
    seconds: float
    installation: Installation
    results: Sequence[Result]
    kinds_without_cases: Sequence[str] = ()

    @property
    def failures(self) -> list[Result]:
        return [result for result in self.results if not result.passed]

    @property
    def summary(self) -> str:
        if self.failures:
            return f"FAILED: {len(self.failures)} of {len(self.results)} cases did not give the expected values."
        return f"All {len(self.results)} cases gave the expected values."

    @property
    def gaps(self) -> str:
        kinds = ", ".join(self.kinds_without_cases)
        return kinds and f"These kinds of rule have no reference cases of their own: {kinds}."


class _Report(Document):
    @property
    def marking(self) -> str:
        return "FAILED" if self.closed else "PASSED"


def as_json(run: Run) -> bytes:
    content = {
        "title": _TITLE,
        "scope": _SCOPE,
        "started_at": run.started_at.isoformat(timespec="seconds"),
        "seconds": round(run.seconds, 1),
        "passed": not run.failures,
        "kinds_without_cases": list(run.kinds_without_cases),
        "cases": [_plain(asdict(result)) | {"passed": result.passed} for result in run.results],
        "installation": asdict(run.installation),
    }
    return json.dumps(content, indent=1, default=str).encode() + b"\n"


def as_document(run: Run, json_hash: str) -> Document:
    installed, when = run.installation, f"{run.started_at:%Y-%m-%d %H:%M:%S} UTC"
    by_subject = {subject: list(results) for subject, results in groupby(run.results, lambda it: it.subject)}
    return _Report(
        title=_TITLE,
        trial=f"trialwatch {installed.version}",
        trial_title=f"trialwatch {installed.version} on {installed.host}",
        closed=bool(run.failures),
        cut=f"Run on {when}",
        cut_time="",
        notice=run.summary,
        facts=Facts([("Started", when), ("Took", f"{run.seconds:.0f} s"), ("SHA-256 of the JSON copy", json_hash)]),
        sections=[
            Section("Summary", list(_summary(run, by_subject))),
            Section("What was tested", list(_installation(installed))),
            *(Section(subject, list(_cases(results))) for subject, results in by_subject.items()),
            Section("Signatures", list(_signatures(run))),
        ],
    )


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value)) or "none"
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _summary(run: Run, by_subject: dict[str, list[Result]]) -> Iterator[Block]:
    yield Text(_SCOPE)
    rows = [
        [subject, str(len(results)), str(sum(it.passed for it in results)), str(sum(not it.passed for it in results))]
        for subject, results in by_subject.items()
    ]
    note = "Tolerances are absolute. Figures are printed to ten digits, and the JSON copy has them in full."
    yield Table("Cases by subject", ("Subject", "Cases", "Passed", "Failed"), rows, note)
    if run.gaps:
        yield Text(run.gaps)
    if run.failures:
        yield _table("The cases that failed", run.failures)


def _installation(installed: Installation) -> Iterator[Block]:
    compared = "Yes, as a case below" if installed.compared_with_package else "No: it runs from source, not a package"
    yield Facts(
        [
            ("Software", f"trialwatch {installed.version}"),
            (f"SHA-256 of its {len(installed.files)} files", installed.files_hash),
            ("Compared with the package", compared),
            ("Installed in", installed.location),
            ("Host", installed.host),
            ("Platform", installed.platform),
            ("Python", installed.python),
            ("SQLite", installed.sqlite),
            ("Libraries", ", ".join(f"{name}\N{NO-BREAK SPACE}{it}" for name, it in installed.libraries.items())),
        ]
    )


def _cases(results: list[Result]) -> Iterator[Block]:
    for source, alike in groupby(results, lambda result: result.source):
        yield _table(f"Source: {source}", list(alike))


def _table(title: str, results: list[Result]) -> Table:
    return Table(title, _HEADER, [row for result in results for row in _rows(result)], numeric=False)


def _rows(result: Result) -> Iterator[list[str]]:
    name = result.name
    if result.error:
        yield [name, "", "no error", result.error, "", "FAILED"]
        name = ""
    for key, expected in result.expected.items():
        found = shown(result.found[key]) if key in result.found else "nothing was found"
        tolerance = f"{result.tolerance:g}" if result.tolerance and _has_fractions(result.found.get(key)) else "exact"
        yield [name, key, shown(expected), found, tolerance, "FAILED" if key in result.wrong else "passed"]
        name = ""


def _has_fractions(value: Any) -> bool:
    return any(map(_has_fractions, value)) if isinstance(value, list | tuple) else isinstance(value, float)


def _signatures(run: Run) -> Iterator[Block]:
    yield Text(f"{run.summary} The files tested have the SHA-256 {run.installation.files_hash}.")
    for meaning in ("Run by", "Reviewed by"):
        yield Text(meaning, stressed=True)
        yield Facts([(f"\n{label}", f"\n{_BLANK}") for label in ("Name and role", "Signature", "Date")])
    yield Text("Deviations, and what was done about them", stressed=True)
    yield Facts([("", f"\n{_BLANK}")] * 3)


def _plain(value: Any) -> Any:
    """JSON has no NaN, which is just what a broken library might give."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, float) and not isfinite(value) else value
