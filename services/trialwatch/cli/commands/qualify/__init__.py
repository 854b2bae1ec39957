"""Run the built-in reference cases, and write a dated report.

It uses none of your settings or data. Exits 1 if a case fails.
"""

import tempfile
import time
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.commands.qualify.whole_service import service_cases
from trialwatch.cli.output import blaming, say
from trialwatch.qualification.allocation import allocation_cases
from trialwatch.qualification.analyses import analysis_cases
from trialwatch.qualification.cases import Result, Subjects, run_subject
from trialwatch.qualification.examples import cases_of_examples
from trialwatch.qualification.installation import describe_installation, package_cases
from trialwatch.qualification.log import log_cases, tampering_cases
from trialwatch.qualification.report import Run, as_document, as_json, shown
from trialwatch.qualification.rules import kinds_without_cases, rule_subjects
from trialwatch.reports.html import as_html
from trialwatch.reports.pdf import as_pdf

SUBJECTS: Subjects = {
    "Randomisation": allocation_cases,
    "Example protocols": cases_of_examples,
    "Analyses": analysis_cases,
    "Hashes and signatures": log_cases,
    "Detection of tampering": tampering_cases,
    "The whole service": service_cases,
}


def command(out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the report.")] = Path()) -> None:
    raise typer.Exit(qualify(out))


def qualify(folder: Path) -> int:
    """Returns the exit code."""
    with blaming(folder):  # before the work, not after it
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    started_at, began, installation = datetime.now(UTC), time.monotonic(), describe_installation()
    files = {"Installed files": package_cases} if installation.compared_with_package else {}
    subjects = {**files, **rule_subjects(), **SUBJECTS}
    results: list[Result] = []
    for subject, cases in subjects.items():
        results += (latest := list(run_subject(subject, cases)))
        _say_results(subject, latest)
    run = Run(started_at, time.monotonic() - began, installation, results, kinds_without_cases())
    say()
    say(run.summary)
    if run.gaps:
        say(run.gaps)
    _write(run, folder)
    return 1 if run.failures else 0


def _say_results(subject: str, results: list[Result]) -> None:
    failures = [result for result in results if not result.passed]
    say(f"{'FAILED' if failures else 'passed'}  {subject}: {len(results) - len(failures)} of {len(results)}")
    for result in failures:
        say(result.name, indent=8)
        if result.error:
            say(result.error, indent=10)
            continue
        for key in result.wrong:
            say(f"{key}: expected {shown(result.expected[key])}; found {shown(result.found.get(key))}", indent=10)


def _write(run: Run, folder: Path) -> None:
    record = as_json(run)
    document = as_document(run, sha256(record).hexdigest())
    for suffix, content in (("json", record), ("html", as_html(document)), ("pdf", as_pdf(document))):
        path = folder / f"qualification-{run.started_at:%Y-%m-%dT%H%M%SZ}.{suffix}"
        with blaming(path), path.open("xb") as file:
            file.write(content)
        say(f"Wrote {path}")
