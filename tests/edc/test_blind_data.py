"""The files of a double-blind trial, which may hold arms that they should not. All the data are simulated."""

import pytest

from support.sdtm import as_csv, domain
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events, read_extract
from trialwatch.edc.mapping import mapped_columns
from trialwatch.protocol.problems import InvalidInput

DM = "USUBJID ARMCD ARM ACTARM ARMNRS RFICDTC RFSTDTC"
TABLE = b"participant,enrolled_at,code,arm\nP1,2025-01-01,K7,zorva\nP2,2025-01-02,,\n"


def blind(**source):
    sources = {"sources": {"edc": source}} if source else {}
    return load_protocol(two_arms() | {"arms": ["zorva", "sham"], "blinding": "double"} | sources)


def told(content, protocol, keys="type participant arm code"):
    return [tuple(getattr(it, key, None) for key in keys.split()) for it in read_events(content, protocol).events]


def test_a_date_enrols_and_an_arm_is_neither_read_nor_kept_nor_quoted():
    protocol = blind(arm="arm")
    assert told(TABLE, protocol) == [("enrolment", "P1", None, "K7"), ("enrolment", "P2", None, None)]
    read = read_extract(TABLE, protocol)
    assert "zorva" not in repr(read.extract) + repr(read.notes)
    assert "'arm' was not read, as the trial is double-blind" in " ".join(read.notes)
    assert "arm" not in mapped_columns(protocol.sources["edc"], protocol)


def test_finished_data_may_have_arms_or_not():
    protocol = blind(arm="arm").for_finished_data()
    assert told(TABLE, protocol, "arm") == [("zorva",), (None,)]
    assert told(b"participant,enrolled_at\nP1,2025-01-01\n", protocol, "arm") == [(None,)]
    assert told(b"participant,arm,bleed\nP1,sham,1\n", protocol, "type arm") == [
        ("enrolment", "sham"),
        ("outcome", None),
    ]


def test_an_enrolment_with_no_date_is_refused():
    with pytest.raises(InvalidInput, match="enrolled_at: is empty"):
        told(TABLE.replace(b"2025-01-01", b""), blind())


def test_the_code_of_a_test_is_not_taken_for_a_kits():
    content = b"participant,date,test,code,result\nP1,2025-01-01,ALT,1742-6,5\nP1,2025-01-01,AST,1920-8,5\n"
    assert "1742" not in repr(read_extract(content, blind()).extract)


@pytest.mark.parametrize("dummy", [("", ""), ("BLINDED", "Blinded"), ("NOTASSGN", "Not Assigned")])
@pytest.mark.parametrize("protocol", [blind(), blind().for_finished_data()], ids=["running", "finished"])
def test_sdtm_enrols_whoever_has_started_whatever_stands_for_the_arm(dummy, protocol):
    rows = ("1", *dummy, "", "", "2025-01-01", "2025-01-02"), ("2", "SCRNFAIL", "", "", "", "2025-01-03", "")
    assert told(as_csv(domain("DM", DM, *rows)), protocol) == [
        ("enrolment", "1", None, None),
        ("screening", "2", None, None),
    ]


def test_sdtm_keeps_nothing_that_tells_the_arms_apart():
    def kept(arm, amount):
        people = (
            ("1", arm, arm, arm, "", "", "2025-01-02"),
            ("2", arm, arm, "", "ASSIGNED, NOT TREATED", "", "2025-01-03"),
        )
        doses = domain("EX", "USUBJID EXTRT EXDOSE EXDOSU EXSTDTC", ("1", arm, amount, arm, "2025-01-02"))
        contents = [as_csv(domain("DM", DM, *people)), as_csv(doses)]
        return [(read_extract(it, blind()).extract, told(it, blind(), "type participant")) for it in contents]

    assert kept("zorva", 50) == kept("sham", 0)
    assert [it[1] for it in kept("sham", 0)] == [
        [("enrolment", "1"), ("enrolment", "2"), ("treatment", "2")],
        [("dosing", "1")],
    ]


@pytest.mark.parametrize(("cell", "warns"), [("", False), ("BLINDED", False), ("Not Treated", False), ("zorva", True)])
def test_sdtm_warns_of_unblinding_only_if_a_column_could_hold_arms(cell, warns):
    people = domain("DM", DM, *((it, "BLIND", "", arm, "", "", "2025-01-02") for it, arm in (("1", ""), ("2", cell))))
    doses = domain("EX", "USUBJID EXTRT EXSTDTC", ("1", "Blinded", "2025-01-02"), ("2", cell, "2025-01-02"))
    for content in map(as_csv, (people, doses)):
        assert any("is unblinded" in it for it in read_extract(content, blind()).notes) == warns
