"""The files of one transfer, in any order, give what a replay of them gives. All the data are simulated."""

from itertools import permutations

import pytest

from support.feeding import Fed
from support.halting_designs import halting, with_arms, with_doses
from support.sdtm import as_csv, domain
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.transfers import File, in_order_of_dependence

NAMES = [f"S{it:02}" for it in range(14)]
RULES = {"grave": halting(adverse_event={"grade": {"at_least": 4}})}
TREATED = [(it, "01", "drug", "drug", "2025-01-02", "2025-01-06") for it in NAMES[1:]]
HARMS = [
    ("S00", "Fall", "2025-01-12", 4, "N"),  # never treated
    ("S01", "Anaemia", "2025-01-04", 4, "N"),  # before the first dose
    *((it, "Cough", "2025-01-10", 2, "N") for it in NAMES),
]


def harms(rows=HARMS):
    return as_csv(domain("AE", "USUBJID AETERM AESTDTC AETOXGR AESER", *rows))


FILES = {
    "AE": harms(),
    "DM": as_csv(
        domain(
            "DM",
            "USUBJID SITEID ARM ACTARM RFSTDTC RFXSTDTC",
            ("S00", "01", "drug", "Not Treated", "2025-01-02", ""),
            *TREATED,
        )
    ),
    "EX": as_csv(domain("EX", "USUBJID EXTRT EXSTDTC", *((it, "drug", "2025-01-06") for it in NAMES[1:]))),
    "VS": as_csv(domain("VS", "USUBJID VSTESTCD VSSTRESN VSDTC", *((it, "WEIGHT", 70, "2025-01-01") for it in NAMES))),
}
WEIGHED = {
    "format": "sdtm",
    "baseline": {"weight": {"form": "VS", "where": {"VSTESTCD": "WEIGHT"}, "column": "VSSTRESN"}},
}
PROTOCOL = with_arms(**RULES) | {
    "baseline": {"weight": {"type": "number"}},
    "populations": {},
    "sources": {"sponsor": WEIGHED},
}


def ordered(files, protocol=PROTOCOL):
    return [it.name for it in in_order_of_dependence([File(*it) for it in files.items()], load_protocol(protocol), {})]


def test_domains_go_in_one_order_however_they_are_named():
    assert {" ".join(ordered(dict(it))) for it in permutations(FILES.items())} == {"EX VS DM AE"}


def test_tables_are_ordered_too_but_never_before_an_older_one_of_their_kind():
    files = {
        "unreadable": b"",
        "results": b"participant,date,test,result,uln\nA,2025-01-04,ALT,400,40\n",
        "january": b"participant,arm,enrolled_at\nA,drug,2025-01-02\n",
        "doses": b"participant,dosed_at\nA,2025-01-06\n",
        "february": b"participant,arm,enrolled_at,dosed_at\nA,placebo,2025-01-02,2025-01-07\n",
    }
    protocol = with_arms(**RULES) | {"sources": {"edc": {"format": "table", "dosing": {"occurred_at": "dosed_at"}}}}
    assert ordered(dict(list(files.items())[:4]), protocol) == ["doses", "january", "unreadable", "results"]
    assert ordered(files, protocol) == ["january", "doses", "february", "unreadable", "results"]


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
class TestInARunningTrial:
    def test_what_preceded_the_first_dose_fires_nothing(self, harness):
        fed = Fed(harness, PROTOCOL)
        counts = [fed.upload(FILES[it])["counts"] for it in ordered(FILES)]
        assert {(it["corrected"], it["held"], it["quarantined"]) for it in counts} == {(0, 0, 0)}
        assert [it for it in fed.api.items("decisions", "dsmb") if it["fired"]] == []
        fed.upload(harms([*HARMS, ("S02", "Stroke", "2025-01-07", 4, "N")]))
        assert [it["rule"] for it in fed.api.items("decisions", "dsmb") if it["fired"]] == ["grave"]

    def test_what_another_file_fills_in_is_no_mass_change(self, harness):
        fed = Fed(harness, PROTOCOL)
        counts = [fed.upload(FILES[it])["counts"] for it in ("AE", "DM", "VS")]
        assert [(it["corrected"], it["held"]) for it in counts] == [(0, 0), (16, 0), (14, 0)]
        mended = fed.upload(harms([("S00", "Fall", "2025-01-12", 1, "N"), *HARMS[1:]]))["counts"]
        assert (mended["corrected"], mended["held"]) == (1, 0)
        assert fed.upload(FILES["DM"].replace(b",01,", b",02,"))["counts"]["held"] == 30

    def test_a_refused_domain_is_awaited_whatever_else_its_source_sends(self, harness):
        fed = Fed(harness, with_doses(derived=True), sponsor={"format": "sdtm"})
        fed.api.must(422, "POST", "imports", "edc", content=harms([("S01", "Rash", "soon", 3, "N")]))
        awaited = []
        for domain_code in ("VS", "AE"):
            fed.upload(FILES[domain_code])
            awaited.append(any("was refused" in it for it in fed.api.status()["warnings"]))
        assert awaited == [True, False]

    def test_an_event_with_no_onset_counts_and_is_queried_until_it_has_one(self, harness):
        fed = Fed(harness, PROTOCOL)
        undated = harms([(it, "Stroke", "", 4 if it == "S02" else 1, "N") for it in NAMES])
        assert [fed.upload(it)["counts"]["held"] for it in (FILES["EX"], undated, FILES["DM"])] == [0, 0, 0]
        assert [it["rule"] for it in fed.api.items("decisions", "dsmb") if it["fired"]] == ["grave"]
        fed.upload(harms([("S02", "Stroke", "2025-01-09", 4, "N")]))
        queried = {it["participant"] for it in fed.api.items("queries", "data_manager") if it["kind"] == "no_onset"}
        assert queried == set(NAMES) - {"S02"}
