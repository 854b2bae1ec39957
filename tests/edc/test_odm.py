import random
import tracemalloc
from itertools import pairwise

import pytest

from support.odm import (
    OPENCLINICA,
    RAVE,
    REDCAP,
    audit,
    changes,
    element,
    event,
    form,
    group,
    item,
    items,
    odm,
    subject,
)
from support.reference import sample
from trialwatch.edc.odm import read_odm
from trialwatch.edc.records import EVERYTHING, Place
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source

HERE = Place("V", "F", "G")


def read(content, **source):
    return read_odm(content.encode() if isinstance(content, str) else content, Source.model_validate(source))


def only(content, **source):
    (record,) = read(content, **source).records
    return record


def refusal(content, **source):
    with pytest.raises(InvalidInput) as caught:
        read(content, **source)
    return str(caught.value)


def visit(*children, key="007", **attributes):
    return subject(key, event("V", form("F", group("G", *children))), **attributes)


def cells(record):
    return {row.place: row.cells for row in record.rows}


def known_after(*messages, **source):
    known = {}
    for message in messages:
        for record in read(message, **source).records:
            known[record.participant] = record.after(known.get(record.participant))
    return {
        (name, *row.place, oid): cell
        for name, record in known.items()
        for row in record.rows
        for oid, cell in row.cells.items()
        if cell
    }


def read_sample(name, **source):
    return read(sample(f"edc/odm/{name}.xml").read_bytes(), **source).records


def item_names(records):
    return [name for it in records for row in it.rows for name in row.cells if not name.startswith("redcap_")]


# The counts are those that come with the samples.


def test_the_classic_redcap_sample():
    records = read_sample("redcap-repeating")
    places = [row.place for record in records for row in record.rows]
    assert (len(records), len(places), len(item_names(records))) == (5, 9, 45)
    assert [place for place in places if place.form] == [Place("", "bp", instance) for instance in "1231"]


def test_the_longitudinal_redcap_sample():
    records = read_sample("redcap-longitudinal")
    events = {(record.participant, row.place.event) for record in records for row in record.rows}
    forms = [name for name in item_names(records) if name.endswith("_complete")]
    # Of the 13 StudyEventData, one is record 1's enrolment again, written apart for its repeating form.
    assert (len(records), len(events) + 1, len(forms), len(item_names(records))) == (2, 13, 32, 128)
    assert {("enrollment_arm_1", "", ""), ("enrollment_arm_1", "baseline_data", "1")} <= cells(records[0]).keys()


def test_the_openclinica_sample():
    records = read_sample("openclinica-snapshot")
    places = [(record.participant, *row.place) for record in records for row in record.rows]
    assert [len({place[:depth] for place in places}) for depth in (1, 2, 3, 4)] == [13, 22, 51, 56]
    assert (len(item_names(records)), len({record.site for record in records})) == (769, 3)
    first = records[0]
    assert (first.participant, first.site, first.author) == ("CAM101", "S_R0112345_6657", "Demo User (USR_12)")


def test_the_japanese_rave_sample():
    (record,) = read_sample("rave-snapshot-japanese")
    assert (record.site, [list(row.cells.values()) for row in record.rows]) == ("0001", [["", "", "日本語のテスト"]])


def test_the_rave_audit_sample():
    records = {it.participant: it for it in read_sample("rave-audit-transactional", participant="SubjectName")}
    assert [name for name, it in records.items() if it.rows] == ["123 ABC", "123 xyz", "123 ZZZ"]
    assert records["1000022"].replaces == [EVERYTHING]
    assert cells(records["123 ABC"])["SCREEN", "DM", ""]["DM.BRTHDTC"] == "02 JAN 1980"
    last = cells(records["123 ZZZ"])
    assert last["YEAR1/CYCLE1", "VS", ""]["VS.VSDTC"] == "01 NNN 2008"  # two queries on it came after
    assert not any(last["SCREEN", "DM", ""].values())


def test_the_rave_audit_sample_gives_the_same_an_entry_at_a_time():
    whole = sample("edc/odm/rave-audit-transactional.xml").read_text()
    root, *entries = whole.replace("</ODM>", "").split("<ClinicalData")
    messages = [f"{root}<ClinicalData{entry}</ODM>" for entry in entries]
    written = [cell for it in messages for row in only(it).rows for cell in row.cells.values()]
    # Of 86 upserts, 3 have no value and 1 is empty. 39 removals are empty too.
    assert (len(messages), len(written), written.count("")) == (150, 122, 40)
    assert known_after(*messages) == known_after(whole)


def test_plain_typed_and_null_items():
    content = visit(
        item("plain", " a <b> "),
        element("ItemDataFloat", "\n1.50\n", ItemOID="typed"),
        element("ItemDataString", "<![CDATA[x & y]]> &amp; z", ItemOID="quoted"),
        element("ItemDataString", ItemOID="empty"),
        element("ItemDataAny", ItemOID="typed null", IsNull="Yes"),
        item("null", IsNull="Yes"),
    )
    wanted = {"plain": "a <b>", "typed": "1.50", "quoted": "x & y & z", "empty": "", "typed null": "", "null": ""}
    assert cells(only(odm(content))) == {HERE: wanted}


def test_extensions_are_passed_over_with_all_that_they_hold():
    extension = element("x:Note", "text", item("a", "theirs"), audit("reviewer"), xmlns_x="urn:x")
    typed = element("ItemDataString", "ours", extension, ItemOID="a", x_Value="theirs", xmlns_x="urn:x")
    record = only(odm(visit(typed, extension, element("Annotation", element("Comment", "why")))))
    assert (cells(record), record.author) == ({HERE: {"a": "ours"}}, None)


def test_a_snapshot_deletes_nothing_and_can_be_loaded_again():
    first = odm(visit(items(a="1", b="2"), does="Insert"), visit(items(a="3"), key="008"))
    assert known_after(first, first, odm(visit(items(a="1")))) == known_after(first)
    assert read(first).covers == []


def test_an_upsert_without_a_value_erases_nothing_and_an_empty_value_does():
    query = element("mdsol:Query", Value="Please check")
    later = changes(visit(item("a", None, query, does="Upsert"), item("b", "", does="Upsert")), dialect=RAVE)
    assert known_after(odm(visit(items(a="1", b="2"))), later) == {("007", *HERE, "a"): "1"}


def test_each_repeat_key_stays_with_its_own_level():
    keys = [("2", "1", "1"), ("1", "2", "1"), ("1", "1", "2"), ("Y[1]/V[1]", None, None), ("Y[2]/V[3]", None, None)]
    visits = (event("V", form("F", group("G", items(a="1"), key=g), key=f), key=e) for e, f, g in keys)
    assert list(cells(only(odm(subject("007", *visits))))) == [
        ("V[2]", "F", "G[1]"),
        ("V", "F[2]", "G[1]"),
        ("V", "F", "G[2]"),
        ("Y/V", "F", "G"),
        ("Y[2]/V[3]", "F", "G"),
    ]


LEVELS = (subject, event, form, group)


def random_change(rng, model, path=(), inherited="Upsert"):
    """Returns a random element, and does what it says to `model`, which maps each item's path to its value."""
    stated = rng.choice([None, None, None, None, "Insert", "Update", "Upsert", "Context", "Remove"])
    stated = rng.choice([None, "Remove"]) if inherited == "Remove" else stated
    does, level = stated or inherited, len(path)
    oid, key = "SEFGI"[level] + rng.choice("ab"), rng.choice("12") if 0 < level < 4 else None
    path = (*path, oid if key is None or (key == "1" and level < 3) else f"{oid}[{key}]")
    if does == "Remove":
        for gone in [it for it in model if it[: level + 1] == path]:
            del model[gone]
    if level < 4:
        children = [random_change(rng, model, path, does) for _ in range(rng.randrange(4))]
        return LEVELS[level](oid, *children, does=stated, **{"key": key} if key else {})
    value = rng.choice([None, "", *"123456"])
    if value is not None and does not in ("Remove", "Context"):
        model[path] = value
    if value is not None and rng.random() < 0.3:
        return element("ItemDataString", value, ItemOID=oid, does=stated)
    return item(oid, does=stated, IsNull="Yes") if value == "" and rng.random() < 0.5 else item(oid, value, does=stated)


@pytest.mark.slow
def test_changes_give_what_they_would_one_by_one_however_they_are_split_into_messages():
    compared = 0
    for seed in range(100):
        rng, model = random.Random(seed), {}
        subjects = [random_change(rng, model) for _ in range(20)]
        wanted = {path: value for path, value in model.items() if value}
        cuts = [0, *sorted(rng.sample(range(1, 20), 4)), 20]
        assert known_after(changes(*subjects)) == wanted, seed
        assert known_after(*map(changes, subjects)) == wanted, seed
        assert known_after(*(changes(*subjects[a:b]) for a, b in pairwise(cuts))) == wanted, seed
        compared += len(wanted)
    assert compared > 1000


def in_rave(name, *children, uuid="u-1", **attributes):
    return visit(*children, key=uuid, mdsol_SubjectKeyType="SubjectUUID", mdsol_SubjectName=name, **attributes)


def test_a_rave_subject_stays_one_participant_when_it_is_renamed():
    entries = in_rave("New Subject", items(a="1")), in_rave("007", items(b="2"))
    assert {path[0] for path in known_after(*(changes(it, dialect=RAVE) for it in entries))} == {"u-1"}
    assert refusal(changes(*entries, dialect=RAVE), participant="SubjectName") == (
        "line 7: subject 'u-1' is called both 'New Subject' and '007'; map `participant: SubjectKey`, "
        "which never changes"
    )


def test_namesakes_are_never_merged_unless_one_was_deleted():
    first, second = in_rave("007", items(a="1")), in_rave("007", items(b="2"), uuid="u-2")
    assert "'u-1' and 'u-2' are both '007'" in refusal(changes(first, second, dialect=RAVE), participant="SubjectName")
    again = changes(in_rave("007", does="Remove"), second, dialect=RAVE)
    assert known_after(changes(first, dialect=RAVE), again, participant="SubjectName") == {("007", *HERE, "b"): "2"}


def test_openclinica_gives_the_human_id_and_its_site():
    content = odm(visit(items(a="1"), key="SS_007", OpenClinica_StudySubjectID="007"), dialect=OPENCLINICA, study="S_A")
    assert (only(content).participant, only(content).site) == ("007", "S_A")
    assert only(content, participant="SubjectKey").participant == "SS_007"


def test_the_participant_can_be_an_item():
    assert only(odm(visit(item("EN.SUBJID", "0042"))), participant="en.subjid").participant == "0042"
    assert "line 2: subject '007' has no EN.SUBJID" in refusal(odm(visit(items(a="1"))), participant="EN.SUBJID")


def test_a_subject_can_move_to_another_site():
    assert only(changes(subject("007", site="A"), subject("007", site="B"), subject("007"))).site == "B"


def test_changes_are_credited_to_those_who_made_them_and_not_to_who_raised_a_query():
    record = only(
        changes(
            subject("007", audit("nurse"), event("V", form("F", group("G", items(a="1"))))),
            visit(item("a", "2", audit("doctor", "Typing error"))),
            visit(item("a", None, audit("monitor", "Query"))),
        )
    )
    assert (record.author, record.reason) == ("doctor, nurse", "Typing error")


def test_a_snapshot_is_credited_to_its_latest_change_even_when_the_audit_records_come_last():
    typed = (element("ItemDataInteger", "1", ItemOID=it, AuditRecordID=it) for it in "ab")
    audits = (
        audit("U1", "Late", "2025-01-01T09:00:00-05:00", ID="a"),
        audit("U2", "Early", "2025-01-01T12:00:00", ID="b"),
    )
    users = element("AdminData", element("User", element("LoginName", "doctor"), OID="U1"))
    record = only(odm(visit(*typed), element("AuditRecords", *audits), head=users))
    assert (record.author, record.reason) == ("doctor (U1)", "Late")


def test_the_zeros_of_a_redcap_form_that_nobody_opened_are_no_answers():
    forms = (form(f"Form.{it}", group("", item(f"{it}___1", "0"), item(f"{it}_complete", n))) for it, n in ("a0", "b2"))
    first, second = only(odm(subject("007", *forms), dialect=REDCAP)).rows
    assert (first.cells["a___1"], second.cells["b___1"]) == ("", "0")


@pytest.mark.parametrize(
    ("declared", "encoding", "text"),
    [
        ("UTF-8", "utf-8-sig", "Genève"),
        ("UTF-8", "utf-16", "日本語"),
        ("UTF-16", "utf-16-be", "日本語"),
        ("UTF-16", "utf-16-le", "日本語"),
        ("UTF-32", "utf-32", "日本語"),
        ("UTF-16", "utf-8", "Genève"),
        ("US-ASCII", "utf-8", "Genève"),
        ("windows-1250", "cp1250", "Łódź"),
        ("Shift_JIS", "shift_jis", "日本語" * 50_000),
    ],
    ids=lambda it: it[:12],
)
def test_any_encoding_gives_the_same_text(declared, encoding, text):
    content = f'\n<?xml version="1.0" encoding="{declared}"?>\n{odm(visit(item("a", text)))}'
    assert cells(only(content.encode(encoding))) == {HERE: {"a": text}}


def test_an_undeclared_code_page_is_not_guessed():
    content = odm(visit(item("a", "Genève"))).encode("cp1252")
    assert (
        refusal(content) == "line 2: this is not utf-8 text; save it as UTF-8, or give its `encoding`, such as cp1252"
    )
    assert cells(only(content, encoding="cp1252")) == {HERE: {"a": "Genève"}}


SWELLING = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(10))
REFUSED = {
    "line 1: a DTD is not allowed": f"<!DOCTYPE ODM [{SWELLING}]>{odm(subject('007', '&e9;'))}",
    "remove the <!DOCTYPE>": f'<!DOCTYPE ODM SYSTEM "odm.dtd">{odm()}'.encode("utf-16"),
    "line 2: this is not valid XML: undefined entity": odm(subject("007", "&nbsp;")),
    "line 2: elements are nested more than 32 deep": odm("<a>" * 100_000),
    "line 2: a tag, comment or value here is over 4 MB": odm(visit(item("a", "x" * 5_000_000))),
    "over 4 MB; export the data without it": odm(visit(element("ItemDataString", "x" * 5_000_000, ItemOID="a"))),
    "line 8: the XML stops before its end": odm(visit(items(a="1"))).removesuffix("</ODM>\n"),
    "line 1: the XML stops": "",
    "starts with 'Response', not ODM": '<Response IsTransactionSuccessful="0"/>',
    "export the data as CDISC ODM 1.3": odm().replace("v1.3", "v2.0"),
    "'zlib' is not a text encoding": f'<?xml version="1.0" encoding="zlib"?>{odm()}',
    "did you mean 'Transactional'?": odm(kind="Transaction"),
    "line 2: 'Delete' is not a TransactionType": changes(visit(does="Delete")),
    "line 2: a snapshot cannot remove data": odm(visit(does="Remove")),
    "the ItemGroupData round this Insert is being removed": changes(
        visit(item("a", "1", does="Insert"), does="Remove")
    ),
    "line 2: ItemData is in FormData; put it in ItemGroupData": odm(subject("007", form("F", items(a="1")))),
    "line 2: this element has no SubjectKey": odm(subject(" ")),
    "line 3: a comes twice, with two values": odm(visit(item("a", "1"), item("a", "2"))),
    "'007' is at both 'A' and 'B'": odm(subject("007", site="A"), subject("007", site="B")),
    "'007' is in both 'Test' and 'S'": odm(visit(), head=element("ClinicalData", visit(), StudyOID="Test")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_trusted_is_refused_with_its_line(message):
    assert message in refusal(REFUSED[message])


def test_damaged_files_are_read_or_refused_and_never_crash():
    rng = random.Random(0)
    sound = changes(*(random_change(rng, {}) for _ in range(3)), visit(item("a", "1", audit("nurse")))).encode()
    refused = 0
    for _ in range(500):
        start = rng.randrange(len(sound))
        try:
            read(sound[:start] + rng.randbytes(rng.randrange(2)) + sound[start + rng.randrange(30) :])
        except InvalidInput as error:
            refused += bool(error.problems[0].line)
    assert 250 < refused < 500


def test_an_upload_is_passed_over_without_being_held():
    upload = element("ItemDataBase64Binary", f"<![CDATA[{'QUJD' * 5_000_000}]]>", ItemOID="scan")
    content = odm(visit(upload, items(a="1"))).encode()
    tracemalloc.start()
    try:
        extract = read(content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(content) / 5
    assert cells(extract.records[0]) == {HERE: {"a": "1"}}
    assert extract.notes == ["Uploaded files that were passed over: 1."]
