"""Run the analyses that a protocol declares.

With no files, the service at TRIALWATCH_URL logs a data cut and runs them, for the holder of TRIALWATCH_TOKEN.
"""

import json
import time
from collections.abc import Callable, Collection, Sequence
from hashlib import file_digest
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from trialwatch.analysis.running import data_of, run_analyses
from trialwatch.analysis.writing import as_json, sections_of
from trialwatch.cli.client import Client, trial_path, url_and_token
from trialwatch.cli.files import ReadOptions, protocol_at, write_file
from trialwatch.cli.options import AsJson, AsOf, Close, CodeListFile, DatePattern, Decimal, Encoding, Source
from trialwatch.cli.output import Failed, blaming, say_lines
from trialwatch.cli.progress_line import showing_progress
from trialwatch.cli.replaying import Replaying
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.document import Document, Facts
from trialwatch.reports.html import as_html
from trialwatch.reports.pdf import as_pdf
from trialwatch.reports.text import as_text
from trialwatch.reports.wording import when

Report = Callable[[str], bytes]  # its file in a format

_FORMATS = ("html", "pdf", "json", "txt")
_LONGEST_WAIT = 1800


def command(
    subject: Annotated[str, Argument(metavar="PROTOCOL|TRIAL", help="A protocol; or, with no files, a trial's id.")],
    files: Annotated[list[Path] | None, Argument(help="Data files, or one exported log.")] = None,
    cut: Annotated[str | None, Option(metavar="NAME", help="A logged data cut. By default, all the data.")] = None,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Run only this analysis. May be repeated.")] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Also write the report and any data sets.")] = None,
    as_json: AsJson = False,
    as_of: AsOf = None,
    close: Close = False,
    code_list: CodeListFile = None,
    source: Source = None,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    replaying = Replaying(files or [], ReadOptions(source, encoding, dates, decimal), as_of, close, cut, code_list)
    if not files and replaying != Replaying([], ReadOptions(), cut=cut):
        raise InvalidInput("those options are for data files; on a running trial, choose the data with --cut")
    if out:
        with blaming(out):
            out.mkdir(mode=0o700, parents=True, exist_ok=True)
    report = _of_files(subject, replaying, only or []) if files else _of_trial(subject, cut, only or [])
    _deliver(report, out, as_json=as_json)


def _of_files(name: str, replaying: Replaying, only: Collection[str]) -> Report:
    protocol = protocol_at(name)
    protocol.chosen_analyses(only)  # before a long read
    played = replaying.fold(protocol)
    protocol = played.trial.protocol  # an export may amend it
    data = data_of(played)
    with showing_progress("Analysing"):
        results = run_analyses(data, protocol.chosen_analyses(only))
    closed = not protocol.is_open_label
    document = Document(
        title="Analyses",
        trial=protocol.id,
        trial_title=protocol.title,
        closed=closed,
        cut=replaying.cut or "Not a logged cut",
        cut_time=when(played.trial.state.now) if data.records else "",
        notice="Made from files, outside the trial's log." + (" It shows results by group." if closed else ""),
        facts=Facts(
            [
                ("Trial", f"{protocol.id}, protocol version {played.status.protocol_version}"),
                *([("Data cut", replaying.cut)] if replaying.cut else []),
                *_fingerprints([*replaying.paths, *filter(None, [replaying.code_list])]),
                ("Enrolled", f"{len(data.records):,}"),
                ("Prepared by", f"trialwatch {SOFTWARE_VERSION}"),
            ]
        ),
        sections=sections_of(protocol, results),
    )
    writers: dict[str, Callable[[], bytes]] = {
        "html": lambda: as_html(document),
        "pdf": lambda: as_pdf(document),
        "json": lambda: as_json(document, protocol, results),
        "txt": lambda: as_text(document).encode(errors="replace"),
    }
    return lambda form: writers[form]()


def _of_trial(trial: str, cut: str | None, only: Collection[str]) -> Report:
    try:
        url, token = url_and_token()
    except InvalidInput as error:
        raise InvalidInput(f"name the data files to analyse; or, for a running trial, {error}") from None
    with Client(url) as client, showing_progress("Waiting for a worker to run the analyses") as show:
        report = client.json("POST", f"{trial_path(trial)}/analyses", token, json={"cut": cut, "only": list(only)})
        path, deadline = f"{trial_path(trial)}/reports/{report['id']}", time.monotonic() + _LONGEST_WAIT
        while report["state"] == "preparing" and time.monotonic() < deadline:
            time.sleep(0.5)
            report = client.json("GET", path, token)
            if progress := report.get("progress"):
                show(progress)
    if report["state"] != "ready":
        raise Failed(report["failure"] or f"the report is still being prepared; it will be at {url}{path}")

    def fetch(form: str) -> bytes:
        with Client(url) as client:
            return client.call("GET", f"{path}/{form}", token).content

    return fetch


def _deliver(report: Report, out: Path | None, *, as_json: bool) -> None:
    if as_json:
        print(report("json").decode())
    else:
        say_lines(report("txt").decode().splitlines())
    if out is None:
        return
    files = {f"report.{form}": report(form) for form in _FORMATS}
    for name, analysis in json.loads(files["report.json"])["analyses"].items():
        files |= {Path(name + suffix).name: text.encode() for suffix, text in analysis["files"].items()}
    for name, content in files.items():
        write_file(out / name, content)


def _fingerprints(paths: Sequence[Path]) -> list[tuple[str, str]]:
    rows = []
    for path in filter(Path.is_file, paths):  # a pipe has been read already
        with blaming(path), path.open("rb") as file:
            rows.append(("File", f"{path.name}, SHA-256 {file_digest(file, 'sha256').hexdigest()}"))
    return rows
