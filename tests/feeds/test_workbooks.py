"""A dose trial that is kept in one workbook, with a source for each sheet. All the data are simulated."""

import io

import httpx
import pytest
from fastapi.testclient import TestClient
from openpyxl import Workbook

from support.feeding import Fed
from support.halting_designs import halting, with_doses
from trialwatch.cli.commands import import_
from trialwatch.cli.files import ReadOptions, merged_events_at
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_extract
from trialwatch.protocol.problems import InvalidInput

pytestmark = pytest.mark.slow

BOIN = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "start_dose": 1, "cohort_size": 3}
RULES = {
    "dose": BOIN | {"max_participants": 24, "notify": ["dsmb"]},
    "grave": halting(adverse_event={"grade": {"at_least": 4}}),
}
HARMS = {"id": ["no"]} | {it: it for it in ("term", "occurred_at", "serious", "grade", "relation")}
RESULTS = {"occurred_at": "date", "analytes": {"ALT": "alt", "AST": "ast"}}
SOURCES = {
    "people": {"format": "table", "sheet": "People"},
    "ae": {"format": "table", "sheet": "AE", "adverse_events": HARMS},
    "labs": {"format": "table", "sheet": "Labs", "row_key": ["visit"], "laboratory": RESULTS},
    "doses": {"format": "table", "sheet": "Dosing", "dosing": {"occurred_at": "given"}},
}
PROTOCOL = with_doses(derived=True) | {"clock": "recorded", "rules": RULES, "sources": SOURCES}
BEFORE_THE_DOSE = "C,1,Fall,2024-01-03,no,4,unknown"  # were it judged related, its date would be queried
TOXIC = ["A,1,Colitis,2024-01-15,no,III,probable", "B,1,Colitis,2024-01-15,no,3,probable"]


def workbook(harms=(), results=(), dosed="2024-01-10"):
    sheets = {
        "People": ["participant,dose,enrolled_at", *(f"{it},1,2024-01-01" for it in "ABC")],
        "AE": ["participant,no,term,occurred_at,serious,grade,relation", *harms],
        "Labs": ["participant,visit,date,alt,ast", *results],
        "Dosing": ["participant,given", *(f"{it},{dosed}" for it in "ABC")],
    }
    book, saved = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row.split(","))
    book.save(saved)
    return saved.getvalue()


def test_a_repeated_row_key_is_named_once():
    content = workbook(results=["A,Unscheduled,2024-01-12,20,21", "A,Unscheduled,2024-01-13,30,31"])
    with pytest.raises(InvalidInput) as refusal:
        read_extract(content, load_protocol(PROTOCOL), source="labs")
    (problem,) = refusal.value.problems
    assert "has the visit of the one on line 2" in problem.message


@pytest.mark.parametrize("database_url", [None])
class TestInARunningTrial:
    @pytest.fixture
    def fed(self, harness):
        return Fed(harness, PROTOCOL)

    @pytest.fixture
    def command(self, fed, monkeypatch, tmp_path):
        class Connection(TestClient):
            def request(self, *where, timeout=None, **more):
                fed.harness.work()
                return super().request(*where, **more)

        def command(content, **options):
            (path := tmp_path / "trial.xlsx").write_bytes(content)
            import_.command(fed.api.id, [path], **options)
            return path

        monkeypatch.setattr(httpx, "Client", lambda **_: Connection(fed.harness.app))
        monkeypatch.setenv("TRIALWATCH_TOKEN", fed.api.headers("edc")["Authorization"].split()[1])
        return command

    def verdicts(self, fed):
        return [(it["rule"], it["verdict"]) for it in fed.api.items("decisions", "dsmb")]

    def test_every_mapped_sheet_is_read_or_the_workbook_is_refused(self, fed, command):
        content, protocol = workbook([TOXIC[0], BEFORE_THE_DOSE]), load_protocol(PROTOCOL)
        assert "ae, doses, labs, people" in str(fed.api.must(422, "POST", "imports", "edc", content=content))
        events = merged_events_at([command(content)], protocol, ReadOptions())
        assert sorted(it.id for it in events) == sorted(fed.news())
        assert self.verdicts(fed) == [("dose", "stay")]

    def test_a_sheet_may_be_empty_but_does_not_then_retract_without_a_person(self, fed, command):
        command(workbook(), complete=True)
        assert self.verdicts(fed) == [("dose", "escalate")]
        command(workbook([BEFORE_THE_DOSE]), complete=True)
        assert fed.upload(workbook(), source="ae", complete=True)["counts"]["held"] == 1

    def test_mending_the_date_of_a_dose_leaves_no_moment_without_one(self, fed, command):
        command(workbook([BEFORE_THE_DOSE]), complete=True)
        command(workbook([BEFORE_THE_DOSE], dosed="2024-01-11"), complete=True)
        assert set(self.verdicts(fed)) == {("dose", "escalate")}

    @pytest.mark.parametrize("faulty", ["C,1,Cough,UNK/01/2024,no,1,unrelated", ",1,Cough,2024-01-15,no,1,unrelated"])
    def test_no_dose_is_advised_until_a_refused_sheet_is_mended(self, fed, faulty):
        content = workbook([*TOXIC, faulty])
        fed.upload(content, source="people", more=True)
        fed.api.must(422, "POST", "imports", "edc", content=content, params={"source": "ae", "more": True})
        fed.upload(content, source="doses")
        fed.harness.wait(minutes=61)
        fed.harness.work()
        assert self.verdicts(fed) == []
        assert any("source ae was refused" in it for it in fed.api.status()["warnings"])
        fed.upload(workbook(TOXIC[:1]), source="ae")
        assert self.verdicts(fed) == [("dose", "stay")]
        assert not any("was refused" in it for it in fed.api.status()["warnings"])
