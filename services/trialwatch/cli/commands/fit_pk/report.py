"""Prints a fit, and writes its report and tables."""

import json
from collections.abc import Sequence
from pathlib import Path

from trialwatch.analysis.results import Result
from trialwatch.cli.files import write_file
from trialwatch.cli.options import valid_text
from trialwatch.cli.output import say_lines
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.reports.document import Document, Facts, Section, Text
from trialwatch.reports.text import as_text

_TABLES = {".csv": "participants.csv", ".predictions.csv": "predictions.csv"}


def deliver(result: Result, notes: Sequence[str], name: str, digest: str, out: Path | None, *, as_json: bool) -> None:
    name = valid_text(name)
    reading = [Section("How the file was read", [Text(it) for it in notes])] if notes else []
    document = Document(
        title="Population pharmacokinetics",
        trial=name,
        trial_title=name,
        closed=True,
        cut="Not a logged cut",
        cut_time="",
        notice="Made from a file, outside any trial's log. Concentrations can reveal a participant's treatment.",
        facts=Facts([("File", f"{name}, SHA-256 {digest}"), ("Prepared by", f"trialwatch {SOFTWARE_VERSION}")]),
        sections=[Section("The fit", result.blocks), *reading],
    )
    first = {"warnings": result.values.get("warnings", [])}
    values = {**first, **result.values, "file": {"name": name, "sha256": digest}, "software_version": SOFTWARE_VERSION}
    written, text = json.dumps(values, indent=1, allow_nan=False), as_text(document)
    if as_json:
        print(written)
    else:
        say_lines(text.splitlines())
    if out is None:
        return
    from trialwatch.reports.html import as_html
    from trialwatch.reports.pdf import as_pdf  # these take a while to load

    texts = {"report.json": written, "report.txt": text} | {_TABLES[key]: it for key, it in result.files.items()}
    files = {"report.html": as_html(document), "report.pdf": as_pdf(document)}
    for file, content in (files | {file: it.encode(errors="replace") for file, it in texts.items()}).items():
        write_file(out / file, content)
