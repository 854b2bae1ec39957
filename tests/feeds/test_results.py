"""Results, doses and organ classes in a running trial. All the data are simulated."""

import random
from dataclasses import replace
from functools import partial

import pytest

from support.feeding import Fed
from support.sdtm import as_csv, domain
from trialwatch.edc import files
from trialwatch.edc.mapping import Mapper
from trialwatch.operations.ingest.feeds import backlog, imports
from trialwatch.protocol.events import AdverseEvent

pytestmark = pytest.mark.slow

PEOPLE = "participant,arm,enrolled_at\n" + "".join(f"P{it},drug,2025-01-01\n" for it in range(12))
DM = domain("DM", "USUBJID SITEID ARM RFSTDTC", *((f"P{it}", "01", "drug", "2025-01-01") for it in range(12)))


def results(*values, who=("P0",)):
    rows = (f"{name},2025-02-0{day},ALT,{it},40\n" for name in who for day, it in enumerate(values, 1))
    return "participant,date,test,result,uln\n" + "".join(rows)


def counts(batch):
    return {key: it for key in ("new", "corrected", "retracted", "held") if (it := batch["counts"][key])}


def test_a_result_is_added_corrected_and_retracted_like_any_fact(harness):
    fed = Fed(harness)
    fed.upload(PEOPLE)
    assert counts(fed.upload(results(10, 20, 30))) == {"new": 3}
    assert counts(fed.upload(results(10, 20, 30))) == {}
    assert counts(fed.upload(results(10, 200))) == {"corrected": 1}
    assert counts(fed.upload(results("", 200))) == {"retracted": 1}
    assert counts(fed.upload(PEOPLE, complete=True)) == {}
    assert counts(fed.upload(results("", 200), complete=True)) == {"retracted": 1}


def test_a_second_laboratory_never_replaces_the_first_ones_result(harness):
    fed = Fed(harness, central={"format": "table"}, local={"format": "table"})
    fed.upload(results(500), source="central")
    assert counts(fed.upload(results(20), source="local")) == {"new": 1}


def test_a_file_in_many_parts_is_one_batch_in_order_of_time_and_one_mass_change(harness, monkeypatch):
    monkeypatch.setattr(imports, "read_in_parts", partial(files.read_in_parts, cells=20))
    monkeypatch.setattr(backlog, "_RUN", 5)
    fed, everyone = Fed(harness), [f"P{it}" for it in range(12)]
    assert counts(fed.upload(results(1, 2, 3, who=everyone))) == {"new": 36}
    assert list(fed.news().values()) == [1] * 12 + [2] * 12 + [3] * 12
    assert counts(fed.upload(results(1, 2, who=everyone), complete=True)) == {"held": 12}
    assert counts(fed.answer("release")) == {"retracted": 12}


@pytest.mark.parametrize("key", [None, abs])
def test_a_backlog_gives_back_what_a_list_would(monkeypatch, key):
    monkeypatch.setattr(backlog, "_RUN", 7)
    kept, items = backlog.Backlog(key), random.Random(1).choices(range(-9, 9), k=100)
    for start in range(0, 100, 3):
        kept.extend(items[start : start + 3])
    assert (len(kept), list(kept)) == (100, sorted(items, key=key) if key else items)


def test_courses_that_have_gone_on_are_no_mass_change(harness):
    def transfer(end):
        rows = ((f"P{it}", "X", "2025-01-01", end) for it in range(12))
        return counts(fed.upload(as_csv(domain("EX", "USUBJID EXTRT EXSTDTC EXENDTC", *rows))))

    fed = Fed(harness)
    assert [transfer(it) for it in ("", "2025-02-01", "2025-03-01")] == [{"new": 12}, *[{"corrected": 12}] * 2]


def test_an_export_of_one_month_does_not_retract_the_earlier_results_of_even_one_participant(harness):
    def transfer(month):
        rows = (("P0", f"T{test}", f"2025-0{month}-01", "10") for test in range(11))
        return counts(fed.upload(as_csv(domain("LB", "USUBJID LBTESTCD LBDTC LBORRES", *rows))))

    fed = Fed(harness)
    assert [transfer(1), transfer(2)] == [{"new": 11}, {"new": 11, "held": 11}]
    assert (len(fed.alerts("mass_change")), counts(fed.answer("decline")), transfer(2)) == (1, {}, {})


def test_a_preview_does_not_tell_the_data_manager_who_was_dosed(harness):
    fed = Fed(harness)
    batch = fed.upload("participant,dosed_at\nP1,2025-01-01\n", dry_run=True)["id"]
    assert [len(fed.api.items(f"batches/{batch}/differences", it)) for it in ("data_manager", "dsmb")] == [0, 1]


def test_organ_classes_that_an_earlier_release_did_not_read_disturb_nothing(harness, monkeypatch):
    def unclassed(*arguments, read=Mapper.map, **options):
        mapped = read(*arguments, **options)
        facts = [replace(it, organ_class=None) if isinstance(it, AdverseEvent) else it for it in mapped.facts]
        return replace(mapped, facts=facts)

    rows = ((f"P{it}", "Stroke", "2025-02-01", "Y", "Nervous") for it in range(14))
    fed, harms = Fed(harness), as_csv(domain("AE", "USUBJID AETERM AESTDTC AESER AEBODSYS", *rows))
    fed.api.member("safety_monitor")
    with monkeypatch.context() as patch:
        patch.setattr(Mapper, "map", unclassed)
        fed.upload(as_csv(DM))
        fed.upload(harms)
    logged = {it["data"]["participant"]: it["data"] for it in fed.api.logged("event")}
    retraction = {"type": "retraction", "participant": "P0", "occurred_at": "2025-02-01", "reason": "A test."}
    mended = logged["P1"] | {"grade": 4, "reason": "From the notes."}
    by_hand = [
        it | {"id": it["participant"], "corrects": logged[it["participant"]]["id"]} for it in (retraction, mended)
    ]
    fed.api.post(by_hand, "data_manager")
    harness.work()
    alerts = fed.api.items("alerts", "safety_monitor")

    assert counts(fed.upload(harms)) == {"corrected": 13}
    assert counts(fed.upload(harms)) == {}
    assert fed.api.items("alerts", "safety_monitor") == alerts
    latest = {it["data"]["participant"]: it["data"] for it in fed.api.logged("event")}
    assert latest["P0"]["type"] == "retraction"
    assert (latest["P1"]["grade"], latest["P1"]["organ_class"]) == (4, "Nervous")


def test_a_later_transfer_keeps_what_a_person_added_for_the_case_sheet(harness):
    def transfer(term, outcome):
        rows = domain(
            "AE", "USUBJID AETERM AEDECOD AESTDTC AESER AEOUT", ("P0", "Fit", term, "2025-02-01", "Y", outcome)
        )
        fed.upload(as_csv(rows))
        return fed.api.logged("event")[-1]["data"]

    fed = Fed(harness)
    fed.upload(as_csv(DM))
    first, sheet = transfer("Seizure", ""), {"narrative": "At home.", "history": "None.", "dechallenge": "yes"}
    added = sheet | {"organ_class": "Nervous"}
    fed.api.post([first | added | {"id": "typed", "corrects": first["id"], "reason": "For the sheet."}], "data_manager")
    assert transfer("Seizure", "FATAL").items() >= (added | {"corrects": "typed", "outcome": "FATAL"}).items()
    recoded = transfer("Syncope", "FATAL")
    assert (recoded.items() >= (sheet | {"term": "Syncope"}).items(), "organ_class" in recoded) == (True, False)
