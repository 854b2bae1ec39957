"""No guard, refusal or order of files keeps a case from the rules in silence. All the data are simulated."""

import pytest

from support.feeding import Fed
from support.halting_designs import halting, with_arms, with_doses

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("database_url", [None])]

NAMES = [f"P{it}" for it in range(6)]
COLUMNS = ("term", "occurred_at", "serious", "grade", "relation", "outcome", "resolved_at")
SOURCE = {"format": "table", "mass_change": 2, "adverse_events": {"id": ["no"]} | {it: it for it in COLUMNS}}
DOUBLED = {"all": [{"analyte": "CREAT", "times_baseline": {"at_least": 2}, "confirmed": True}]}


def harms(*rows):
    return f"participant,no,{','.join(COLUMNS)}\n" + "".join(f"{row}\n" for row in rows)


def coughs(rest, names=NAMES):
    return [f"{name},1,Cough,2025-01-05,{rest}" for name in names]


def results(*rows):
    return "participant,date,test,result,uln\n" + "".join(f"{row}\n" for row in rows)


def fired(fed):
    return {it["rule"] for it in fed.api.items("decisions", "dsmb") if it["fired"]}


@pytest.fixture
def fed(harness):
    related = halting(adverse_event={"grade": {"at_least": 3}, "related": True})
    rules = {"related": related, "liver": halting(laboratory="hys_law"), "kidney": halting(laboratory=DOUBLED)}
    fed = Fed(harness, with_arms(**rules), ae=SOURCE, lab={"format": "table", "mass_change": 2})
    fed.upload("participant,arm,enrolled_at\n" + "".join(f"{it},drug,2025-01-01\n" for it in NAMES), source="lab")
    return fed


def test_closing_events_is_no_mass_change(fed):
    fed.upload(harms(*coughs("no,1,unrelated,Ongoing,")), source="ae")
    closed = fed.upload(harms(*coughs("no,1,unrelated,Recovered,2025-01-09")), source="ae")
    assert (closed["counts"]["corrected"], closed["counts"]["held"], closed["notes"]) == (6, 0, [])


def test_a_new_cause_passes_a_hold_and_the_safety_monitor_hears_of_the_rest(fed):
    fed.upload(harms(*coughs("no,3,unrelated,,")), source="ae")
    changed = harms(*coughs("no,3,probable,,", NAMES[:1]), *coughs("no,2,unrelated,,", NAMES[1:]))
    counts = fed.upload(changed, source="ae")["counts"]
    (alert,) = fed.alerts("mass_change", "safety_monitor")
    assert (counts["corrected"], counts["held"], fired(fed)) == (1, 5, {"related"})
    assert "of P1, P2, P3, P4, P5." in alert["summary"]


@pytest.mark.parametrize(("alt", "alp"), [(20, 80), (400, 900)])
def test_only_the_result_that_completes_hys_law_passes_a_hold(fed, alt, alp):
    def transfer(alt, alp, ast):
        own = (f"P0,2025-01-09,{it}" for it in (f"ALT,{alt},40", f"ALP,{alp},120", "BILI,3,1.2"))
        return fed.upload(results(*own, *(f"{it},2025-01-09,AST,{ast},40" for it in NAMES)), source="lab")["counts"]

    transfer(alt, alp, ast=20)
    assert fired(fed) == set()
    counts = transfer(400, 80, ast=21)
    assert (counts["corrected"], counts["held"], fired(fed)) == (1, 6, {"liver"})


def test_a_mended_date_that_could_confirm_itself_is_pointed_out_and_only_the_files_rows_are_counted(fed):
    baseline = "P0,2024-12-30,CREAT,0.8,1.2"
    fed.upload(results(baseline, "P0,2025-01-09,CREAT,2,1.2"), source="lab")
    batch = fed.upload(results(baseline, "P0,2025-01-10,CREAT,2,1.2"), source="lab")
    assert (batch["counts"]["new"], batch["counts"]["unchanged"]) == (1, 1)
    assert "date mended" in batch["notes"][-1]
    assert len(fed.alerts("conflict", "safety_monitor")) == 1


@pytest.mark.parametrize("rest", ["yes,1,unrelated,,", "no,3,probable,,"])
def test_a_refusal_says_what_it_keeps_out_unless_that_is_logged_already(fed, rest):
    def refusal():
        content = harms(*coughs(rest, ["P0"]), *coughs(",1,,,", ["P1"]))
        return str(fed.api.must(422, "POST", "imports", "edc", content=content, params={"source": "ae"}))

    def alerts():
        return [it for it in fed.alerts("unseen_data", "safety_monitor") if "was refused" in it["summary"]]

    assert "not yet logged, of P0." in refusal()
    fed.upload(harms(*coughs(rest, ["P0"])), source="ae")
    assert "NOT STORED" not in refusal()
    assert [it["urgency"] for it in alerts()] == ["urgent"]


def dose_trial(harness, clock="recorded"):
    rule = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "start_dose": 1}
    rules = {"dose": rule | {"cohort_size": 3, "max_participants": 24, "notify": ["dsmb"]}}
    return Fed(harness, with_doses(derived=True) | {"clock": clock, "rules": rules}, ae=SOURCE, dm={"format": "table"})


def enrolled_in_a_dose_trial(harness):
    fed = dose_trial(harness)
    people = "participant,dose,enrolled_at\n" + "".join(f"{it},1,2025-01-01\n" for it in NAMES[:3])
    fed.upload(people, source="dm", more=True)
    assert fed.api.items("decisions", "dsmb") == []
    assert any("further file" in it for it in fed.api.status()["warnings"])
    return fed


def test_no_dose_is_advised_between_files_that_belong_together(harness):
    fed = enrolled_in_a_dose_trial(harness)
    fed.upload(harms(*coughs("no,3,probable,,", ["P2"])), source="ae")
    (decision,) = fed.api.items("decisions", "dsmb")
    assert "1 of 3 had dlt" in decision["reason"]


def test_a_file_that_never_comes_is_waited_for_an_hour(harness):
    fed = enrolled_in_a_dose_trial(harness)
    harness.wait(minutes=61)
    harness.work()
    assert [it["verdict"] for it in fed.api.items("decisions", "dsmb")] == ["escalate"]
    assert len(fed.alerts("unseen_data", "safety_monitor")) == 1


@pytest.mark.parametrize("clock", ["recorded", "occurred"])
def test_several_cohorts_in_one_transfer_have_their_looks_in_turn(harness, clock):
    fed = dose_trial(harness, clock)
    rows = (f"P{it},{1 + it // 3},2024-{1 + it // 3 * 2:02}-01\n" for it in range(7))
    fed.upload("participant,dose,enrolled_at\n" + "".join(rows).replace("P6,3", "P6,2"), source="dm", more=True)
    fed.upload(harms("P4,1,Rash,2024-03-05,no,3,probable,,"), source="ae")
    looks = sorted((it["look"], it["verdict"]) for it in fed.api.items("decisions", "dsmb"))
    assert (looks, fed.api.logged("deviation")) == ([(1, "escalate"), (2, "stay")], [])
