"""Finds a data set's columns under NONMEM's names, and the rows that count."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from trialwatch.edc.archives import is_workbook, unpacked
from trialwatch.edc.columns import code_of, is_blank
from trialwatch.edc.delimited import LINES_ABOVE_HEADER, Kind, NoHeader, Row, SourceTable, decoded, open_table
from trialwatch.edc.misfits import refuse_other_formats
from trialwatch.edc.nonmem.findings import Findings
from trialwatch.edc.nonmem.options import Reading
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, TooLarge, not_among, quoted, some_quoted

DATE_COLUMNS = ("DATE", "DAT1", "DAT2", "DAT3")
# Each column that is acted on, and its other names, which count only if nothing has the first.
COLUMNS = {
    "ID": ("SUBJ", "SUBJID", "SUBJECT", "USUBJID", "PARTICIPANT"),
    "TIME": (),
    "AMT": ("AMOUNT",),
    "DV": ("CONC", "LNDV", "LOGDV"),
    "DUR": ("TINF", "DURATION"),
    "BLQ": ("BQL", "BLOQ", "BLQFL", "BLQFN"),
    "LLOQ": ("LOQ",),
    **dict.fromkeys(
        ("EVID", "MDV", "RATE", "ADDL", "II", "SS", "CMT", "ROUTE", "CENS", "LIMIT", "ASSUMED", *DATE_COLUMNS), ()
    ),
}
_REQUIRED = ("ID", "TIME", "AMT", "DV")
_COMMENTS = ("C", "", "COMMENT")  # as the first column; a heading of # alone comes to nothing
_EXCLUDING = re.compile(r"C|IGN(ORE)?|EXC(L.*)?|OMIT|DROP|OUTLIER")
_STRUCK = "Comments, and rows marked as comments, were left out."
_SEPARATORS = re.compile(r'[\s,;|"]+')
_PROSE = re.compile(r'\s*("?[#@]|;\s*[A-Za-z]+ )')


@dataclass(frozen=True, slots=True)
class Line:
    number: int
    cells: dict[str, str]  # those that are not null


@dataclass(frozen=True, slots=True)
class DataSheet:
    headings: dict[str, str]  # the file's own, by the name that the cells are under
    lines: list[Line]
    delimiter: str

    def values(self, column: str) -> list[str]:
        return [line.cells[column] for line in self.lines if column in line.cells]


def name_of(heading: str) -> str:
    return heading.strip().lstrip("#@ ").upper()


def code(cell: str) -> str:
    """NONMEM's own tables write 1 as 1.0000E+00."""
    with suppress(ValueError):
        return f"{float(cell):.15g}"
    return code_of(cell)


def open_sheet(content: bytes, reading: Reading, findings: Findings) -> DataSheet:
    table = _table(content, reading, findings)
    header = table.header
    columns = _columns(header, reading, findings)
    labels = {"ID", "ROUTE", *map(name_of, (*reading.categories, *reading.ignore))}
    kinds: dict[int, Kind] = {
        index: "date" if name in DATE_COLUMNS else "text" if name in labels else "number"
        for name, index in columns.items()
    }
    rows = list(_uncommented(list(table.rows(kinds)), header, findings))
    rows = list(_not_ignored(rows, header, reading, findings))
    for note in table.notes:
        findings.note(note)
    if not rows:
        raise InvalidInput("the file has a header and no rows to read")
    lines = [
        Line(row.line, {k: row.cells[at] for k, at in columns.items() if not is_blank(row.cells[at])}) for row in rows
    ]
    sheet = DataSheet({name: header.cells[index] for name, index in columns.items()}, lines, table.delimiter)
    _refuse_exclusions(sheet, reading, findings)
    findings.stop_if_refused()
    return sheet


def _table(content: bytes, reading: Reading, findings: Findings) -> SourceTable:
    if len(content) > limits.FILE_BYTES:
        raise TooLarge("the file", limits.FILE_BYTES, "keep only the rows and columns to be fitted")
    content, renamed = unpacked(content), {name_of(key): name_of(it) for key, it in reading.columns.items()}
    names = [renamed["ID"]] if "ID" in renamed else ["ID", *COLUMNS["ID"]]
    keys = [mark + name for name in names for mark in ("", "#", "# ", "@")]
    try:
        if is_workbook(content):
            from trialwatch.edc.workbooks import open_workbook  # openpyxl takes a while to load

            return open_workbook(content, keys)
        refuse_other_formats(content)
        text, notes = decoded(content, reading.encoding)
        for note in notes:
            findings.note(note)
        return open_table(_delimited(text, names, {*COLUMNS, *renamed.values()}, findings), keys)
    except NoHeader:
        remedy = "add a line that names the columns as $INPUT does, or say --column ID=NAME"
        raise InvalidInput(f"no header has a column {names[0]}; {remedy}") from None


def _delimited(text: str, keys: Collection[str], known: set[str], findings: Findings) -> str:
    """The text with its lines of comment emptied, and with tabs where spaces set its columns apart."""
    if not text.strip():
        raise InvalidInput("the file is empty")
    lines = re.split(r"\r\n|\r|\n", text)
    words = [{name_of(it) for it in _SEPARATORS.split(line)} for line in lines[: 10 * LINES_ABOVE_HEADER]]
    if not (candidates := [at for at, its in enumerate(words) if not its.isdisjoint(keys)]):
        raise NoHeader("")
    at = max(candidates, key=lambda it: (len(words[it] & known), not _PROSE.match(lines[it]), it == candidates[0]))
    header, below = re.sub(r"^\s*[#@]\s*(?=\w)", "", lines[at]), lines[at + 1 :]
    is_spaced = not re.search(r"[,;|]", header) and ("\t" not in header or re.search(r"\t\s+\S| \t", header))
    has_column = name_of(_SEPARATORS.split(header.lstrip('" '))[0]) == "C"
    kept = [header]
    for number, line in enumerate(below, at + 2):
        is_comment = _PROSE.match(line) or re.match("[Cc]" if has_column else r"[Cc] |TABLE NO\.", line)
        kept.append("" if is_comment else line)
        if is_comment:
            findings.note(_STRUCK, number)
        elif is_spaced and 0 < len(line.split()) != len(header.split()):
            counts = f"this row has {len(line.split())} cells and the header {len(header.split())}"
            findings.refuse("", f"{counts}; between spaces, write . for an empty one", number)
    findings.stop_if_refused()
    return "\n" * at + "\n".join("\t".join(line.split()) if is_spaced else line for line in kept)


def _columns(header: Row, reading: Reading, findings: Findings) -> dict[str, int]:
    """Where each column is. A mapped one is also kept under its own name, in case it is a covariate."""
    names = [name_of(cell) for cell in header.cells]
    asked = [*reading.columns.values(), *reading.drop, *reading.ignore, *reading.covariates]
    for name in (name for name in asked if name_of(name) not in names):
        findings.refuse("", not_among(name_of(name), "a column", filter(None, names)), header.line)
    for name in (name for name in reading.columns if name_of(name) not in COLUMNS):
        findings.refuse("", f"--column: {not_among(name_of(name), 'a column that is read', COLUMNS)}", None)
    findings.stop_if_refused()

    dropped, taken = set(map(name_of, reading.drop)), set(map(name_of, reading.columns.values()))
    columns = {name: index for index, name in enumerate(names) if name and name not in dropped}
    for name in taken & COLUMNS.keys():
        columns.pop(name, None)
    columns |= {name_of(key): names.index(name_of(name)) for key, name in reading.columns.items()}
    for key, others in COLUMNS.items():
        if key not in columns and (other := next((it for it in others if it in columns and it not in taken), None)):
            columns[key] = columns[other]
            findings.note(f"The column {other} was read as {key}.")
    used = {columns[name] for name in (*COLUMNS, *map(name_of, reading.covariates)) if name in columns}
    for name in sorted({names[index] for index in used if names.count(names[index]) > 1}):
        findings.refuse("", f"two columns are named {quoted(name)}; keep one", header.line)
    for key in (key for key in _REQUIRED if key not in columns):
        findings.refuse("", f"there is no column {key}; add it, or say --column {key}=NAME", header.line)
    for name in (name for name in map(name_of, reading.covariates) if name not in columns):
        findings.refuse(name, "is a covariate, so it cannot also be dropped or renamed", header.line)
    findings.stop_if_refused()
    used |= {names.index(name_of(name)) for name in reading.ignore} | ({0} if names[0] in _COMMENTS else set())
    if unused := [cell for index, cell in enumerate(header.cells) if cell and index not in used]:
        findings.note(f"Columns that were not used: {some_quoted(unused, 40)}.")
    return columns


def _uncommented(rows: Sequence[Row], header: Row, findings: Findings) -> Iterator[Row]:
    """With IGNORE=C, a row is struck out by a C before its first cell. But C001 may be a participant."""
    struck = re.compile(r"[#@].*|[Cc]([\d.]*|\s.*)")
    others = [row.cells[0] for row in rows if not struck.fullmatch(row.cells[0])]
    has_column = name_of(header.cells[0]) in _COMMENTS
    is_numbered = len(others) > len(rows) / 2 and not any(it[:1].isalpha() for it in others)
    for row in rows:
        first = row.cells[0]
        if first.startswith(("#", "@")) or ((has_column or is_numbered) and struck.fullmatch(first)):
            findings.note(_STRUCK, row.line)
        else:
            yield row


def _not_ignored(rows: Sequence[Row], header: Row, reading: Reading, findings: Findings) -> Iterator[Row]:
    names, ignored = [name_of(cell) for cell in header.cells], set[int]()
    for column, values in reading.ignore.items():
        index = names.index(name_of(column))
        for value in values:
            lines = [row.line for row in rows if code(row.cells[index]) == code(value)]
            if not lines:
                findings.refuse(names[index], f"no row has {quoted(value)}; correct --ignore", None)
            findings.note(f"Rows with {names[index]} = {value} were left out, as asked.", *lines)
            ignored.update(lines)
    return (row for row in rows if row.line not in ignored)


def _refuse_exclusions(sheet: DataSheet, reading: Reading, findings: Findings) -> None:
    settled = set(map(name_of, (*reading.covariates, *reading.columns.values())))
    for name in (name for name in sheet.headings if _EXCLUDING.fullmatch(name) and name not in settled):
        marked = (it for it in sheet.lines if code(it.cells.get(name, "0")) not in ("0", "n", "no", "false"))
        if line := next(marked, None):
            remedy = f"say --ignore {name}={line.cells[name]} to leave such rows out, or --drop {name} to keep them"
            findings.refuse(name, f"seems to mark rows for exclusion; {remedy}", line.number)
