"""The reports of each example's simulated trial, as files to look at.

    PYTHONPATH=tests .venv/bin/python -m support.example_reports FOLDER [EXAMPLE ...] [--cache FOLDER] [--looks]

The board meets twice: halfway, and when a rule last held enrolment or else at the end. The reports are of the second
meeting. Pictures of the pages need `pdftoppm`. With `--picture FILE`, page 1 of the last closed report is also saved
there, as it was for the README.
"""

import argparse
import io
import json
import shutil
import subprocess
from contextlib import closing, redirect_stdout
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from support.api import ADMIN_TOKEN, TrialApi
from support.harness import Harness
from support.reports import fetch
from support.trials import START, efficacy
from trialwatch.cli.client import Client
from trialwatch.cli.commands.demo.cast import Cast
from trialwatch.cli.commands.demo.simulated import Simulation
from trialwatch.cli.commands.demo.stories import STORIES
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.operations.reporting.preparing import _Turn, prepare_reports

EXAMPLES = (*STORIES, "survival")
SURVIVAL = {
    "title": "SIMULATED: a drug against placebo, on overall survival",
    "clock": "occurred",
    "arms": ["drug", "placebo"],
    "labels": {"arms": {"drug": "examplinib", "placebo": "placebo"}, "rules": {"survival": "overall survival"}},
    "max_participants": 200,
    "baseline": {"age": {"type": "number"}},
    "endpoints": {"death": {"type": "time_to_event", "better": "longer"}},
    "rules": {"survival": efficacy([30, 60, 120], endpoint="death")},
}


class _Stage(DemoTrial):
    """A story played in this process, on a clock that follows its events."""

    def __init__(self, harness, example):
        self._harness, self.moments, self.held_at = harness, [], None
        folder, client = harness.settings.data_dir, Client("http://127.0.0.1")
        cast = Cast(client.url, folder)
        cast.close()
        client._http = cast._http = harness.http
        cast._service = harness.service
        super().__init__(client, cast, ADMIN_TOKEN, folder, example, example)

    def post(self, role, route, body):
        dates = [datetime.fromisoformat(it["occurred_at"]) for it in body] if route == "events" else []
        self._harness.now = max([self._harness.now + timedelta(seconds=1), *dates])
        answer = super().post(role, route, body)
        _evaluate(self._harness)
        return answer

    def report(self, events):
        status = super().report(events)
        self.moments.append(self._harness.now)
        self.held_at = self._harness.now if status["enrolment"] == "hold" else self.held_at
        return status

    def show_latest_mail(self, role):
        pass

    def download(self, *_):
        pass


def _evaluate(harness):
    while harness.queue:
        if (wake_up := harness.queue.pop(0)).task == "evaluate":
            HANDLERS[wake_up.task](harness.service, wake_up.subject)


def _survival(harness):
    trial, world, moments = TrialApi(harness.http, SURVIVAL, name="survival"), Simulation(seed=1), []
    for month in range(20):
        for place in range(10):
            arm = SURVIVAL["arms"][place % 2]
            who = world.enrol(arm=arm, site=f"0{1 + place % 3}", baseline={"age": world.random.randint(45, 85)})
            lives = world.random.expovariate(1 / (800 if arm == "drug" else 500))
            for visit in range(30, min(int(lives), 30 * (21 - month)), 30):
                world.outcome(who, "death", visit, False)
            world.outcome(who, "death", lives, True)
        happened = world.wait(30)
        harness.now = datetime.fromisoformat(world.now)
        trial.post(happened)
        _evaluate(harness)
        moments.append(harness.now)
    return moments


def play(example, folder):
    """Leaves the trial's database in the folder, with the times of the two meetings."""
    with closing(Harness(folder)) as harness, redirect_stdout(io.StringIO()):
        harness.now = START
        if example == "survival":
            moments = _survival(harness)
        else:
            STORIES[example](stage := _Stage(harness, example))
            moments = [it for it in stage.moments if it <= (stage.held_at or it)]
    meetings = [moments[(len(moments) - 1) // 2].isoformat(), moments[-1].isoformat()]
    (folder / "meetings.json").write_text(json.dumps(meetings))


def reports_of(example, played, *, looks=False):
    """The files of the second meeting's reports, by name, such as "closed.pdf"."""
    with TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(played, Path(scratch, "copy")))
        with closing(Harness(folder)) as harness:
            harness.now += timedelta(days=3650)
            trial = TrialApi.existing(harness, example)
            for name, at in zip(("First", "Second"), json.loads((folder / "meetings.json").read_text()), strict=True):
                cut = trial.must(201, "POST", "cuts", "statistician", json={"name": f"{name} DSMB meeting", "at": at})
            wanted = cut["items"]
            turn = _Turn(harness.service, example, "report")
            for report, its_cut in turn._waiting(only_named=True):
                if report.id in [it["id"] for it in wanted]:
                    turn._make(report, its_cut)
            if looks:
                prepare_reports(harness.service, example)
                listed = trial.must(200, "GET", "reports", "statistician", params={"occasion": "look"})["items"]
                wanted += [it for it in listed if it["state"] == "ready"][-1:]
            for report in wanted:
                assert not (failure := trial.must(200, "GET", f"reports/{report['id']}", "dsmb")["failure"]), failure
            return {f"{it['kind']}.{form}": fetch(trial, it["id"], form) for it in wanted for form in ("pdf", "html")}


def _photograph(pdf):
    """Each page, and sheets of eight pages."""
    pages = pdf.with_suffix("")
    shutil.rmtree(pages, ignore_errors=True)
    pages.mkdir()
    subprocess.run(["pdftoppm", "-r", "80", "-png", pdf, pages / "page"], check=True)
    pictures = [Image.open(it).resize((496, 702), Image.LANCZOS) for it in sorted(pages.glob("page*"))]
    for start in range(0, len(pictures), 8):
        sheet = Image.new("RGB", (2000, 1410), "grey")
        for place, picture in enumerate(pictures[start : start + 8]):
            sheet.paste(picture, (place % 4 * 500, place // 4 * 706))
        sheet.save(pages / f"sheet-{start // 8 + 1}.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("examples", nargs="*", default=EXAMPLES)
    parser.add_argument("--cache", type=Path, help="where played trials are kept; delete one to play it again")
    parser.add_argument("--looks", action="store_true", help="also the report of the last look that fired")
    parser.add_argument("--picture", type=Path)
    asked = parser.parse_args()
    for example in asked.examples:
        played = (asked.cache or asked.folder / "played") / example
        if not (played / "meetings.json").exists():
            with TemporaryDirectory() as scratch:
                play(example, Path(scratch))
                shutil.copytree(scratch, played, dirs_exist_ok=True)
        asked.folder.mkdir(parents=True, exist_ok=True)
        for name, content in reports_of(example, played, looks=asked.looks).items():
            (file := asked.folder / f"{example}-{name}").write_bytes(content)
            if file.suffix == ".pdf":
                _photograph(file)
            print(file)
        if asked.picture:
            first = ["pdftoppm", "-r", "110", "-l", "1", "-png", asked.folder / f"{example}-closed.pdf"]
            page = Image.open(io.BytesIO(subprocess.run(first, check=True, capture_output=True).stdout))
            page.quantize(128, Image.Quantize.MAXCOVERAGE).save(asked.picture, optimize=True)


if __name__ == "__main__":
    main()
