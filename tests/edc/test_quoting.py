"""Simulated tables with stray quotes, true cells of several lines, and rows of the wrong length."""

import csv
import io
import random

import pytest

from trialwatch.edc.delimited import read_sheet
from trialwatch.protocol.problems import InvalidInput

DELIMITERS = ",;\t|"
HEADER = ["participant", "arm", "enrolled_at", "dlt"]
PROSE = [
    "first line\nsecond line",
    "Seen today, well, no rash, no fever\nnausea, vomiting, rash, fever, chills; a; b; c; d",
    "Symptoms:\nnausea,vomiting,rash,fever,chills\nnone since",
    'said "fine"\n\n2" wide,\n',
    "\nbegins on a new line",
    "doses\n1,5 mg\n2,5 mg",
    '"',
    "ends with a comma,",
    "C:\\notes\\",
    '{"a": "b \\"c\\", d"}',
]


def rows_with(notes, place=3):
    rows = [[str(n), "ab"[n % 2], f"2026-01-0{n}", str(n % 2)] for n in range(1, len(notes) + 1)]
    return [[*row[:place], note, *row[place:]] for row, note in zip([HEADER, *rows], ["note", *notes], strict=True)]


def unquoted(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def cells_of(text):
    sheet = read_sheet(text, ["participant"])
    return [sheet.header.cells, *(row.cells for row in sheet.rows)]


def refusal(text):
    with pytest.raises(InvalidInput) as caught:
        cells_of(text)
    return str(caught.value)


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize("notes", [["home", '"', "phoned", '"', "well"], ['"', '"', "", "", ""], ["a", "b", '"']])
def test_ditto_marks_leave_each_participant_their_own_row(delimiter, place, notes):
    rows = rows_with(notes, place)
    assert cells_of(unquoted(rows, delimiter)) == rows
    assert "ditto mark" in read_sheet(unquoted(rows, delimiter), ["participant"]).notes[0]


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize(
    "notes",
    [
        ["ok", '"severe', "phoned", 'scar of 5"', "well"],
        ["ok", '"severe', 'scar of 5"'],
        ["ok", '"severe', '"mild', "well"],
        ["ok", '"severe', "phoned", '"mild"'],
        ["ok", '"severe', "well"],
        ["ok", '"severe'],
    ],
)
def test_a_quote_that_would_swallow_rows_is_refused_at_its_line(delimiter, place, notes):
    assert refusal(unquoted(rows_with(notes, place), delimiter)).startswith("line 3: a quotation mark")


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_inch_marks_are_text(delimiter):
    rows = rows_with(['5" scar', "ok", "height 5'11\"", 'said "no"'])
    assert cells_of(unquoted(rows, delimiter)) == rows


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("place", range(1, 5))
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_true_cells_of_several_lines_are_read(delimiter, place, quoting):
    for note in PROSE:
        csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(
            rows_with([note, "ok"], place)
        )
        assert cells_of(text.getvalue()) == rows_with([note.strip(), "ok"], place)


@pytest.mark.parametrize("note", ['said "fine"; went home', '5"', '";', '"', 'one "a"\nand two'])
def test_quotes_may_be_escaped_with_a_backslash(note):
    rows = rows_with([note, "well"])
    assert cells_of(unquoted([['"' + it.replace('"', '\\"') + '"' for it in row] for row in rows], ";")) == rows


@pytest.mark.parametrize("seed", range(4))
def test_stray_quotes_in_any_cells_never_lose_or_shift_a_row(seed):
    draw, outcomes = random.Random(seed), set()
    for _ in range(300):
        texts = ['"', '"open', 'shut"', '5" wide', '"both"', '"a" b', "", "plain", "plain", "plain", "plain"]
        rows = [["participant", "note", "arm", "remark", "dlt", "more"]]
        rows += [[f"P{n}", draw.choice(texts), "a", draw.choice(texts), str(n), draw.choice(texts)] for n in range(3)]
        try:
            read = cells_of(unquoted(rows, draw.choice(DELIMITERS)))
        except InvalidInput as error:
            outcomes.add("refused" if "quotation mark" in str(error) else str(error))
        else:
            outcomes.add("read")
            assert [row[::2] for row in read] == [row[::2] for row in rows], rows
    assert outcomes == {"read", "refused"}


def test_a_stray_quote_in_a_title_hides_nothing_and_one_in_the_header_is_named():
    rows = rows_with(['5"', "ok"])
    assert cells_of('"Export of 1 May\n' + unquoted(rows)) == rows
    assert refusal(unquoted(rows).replace("note", '"note')).startswith("line 1: a quotation mark")
    assert refusal(unquoted(rows_with(["ok"])).replace("note", '"note')).startswith("line 1: a quotation mark")
    assert cells_of('participant,"Weight,\nin kg",arm\n1,70,a\n')[1] == ["1", "70", "a"]


def test_short_rows_are_filled_with_a_note():
    sheet = read_sheet("participant,arm,note,dlt\n1,a,ok,1\n2,b\n3,b,1\n", ["participant"])
    assert sheet.rows[1].cells == ["2", "b", "", ""]
    assert sheet.notes[0].startswith("Rows with fewer cells than the header: 2, the first on line 3.")


def test_a_row_that_a_separator_pushed_along_is_refused_though_its_last_cell_is_empty():
    assert "line 3: this row has more cells" in refusal("participant,age,dlt\n1,70,0\n2,71,1,\n3,60,\n")
    assert cells_of("participant,age,dlt\n1,70,0,\n2,71,1,\n")[2] == ["2", "71", "1"]
    assert "row.names = FALSE" in refusal('"participant","dlt"\n"1","A",0\n')
