"""Says what a file is when it is none that can be read, so that its refusal names the real cause."""

import re
from collections.abc import Collection

from trialwatch.edc.delimited import DELIMITERS, LINES_ABOVE_HEADER
from trialwatch.protocol.problems import InvalidInput

_OPENING = 1 << 18
_SIGNATURES = {
    "an SPSS data file": rb"\$FL[23]@",
    "a Stata data file": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00",
    "a SAS data set (sas7bdat)": rb"\x00{12}\xc2\xea\x81\x60",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a Parquet or Arrow file": rb"PAR1\x15|ARROW1\x00",
    "a database": rb"SQLite format 3\x00|\x00\x01\x00\x00Standard (Jet|ACE) DB",
    "a PDF document": rb"%PDF-",
    "a web page, whatever its name": rb"(?is)(\xef\xbb\xbf)?\s*<(!doctype html|html|table|meta|head)\b",
    "an Excel 2003 XML workbook": rb"(?s)(\xef\xbb\xbf)?\s*<\?xml.{,400}urn:schemas-microsoft-com:office:spreadsheet",
}
_ARCHIVES = rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\x00 ]"
_JSON_LINE = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*[\[{]\s*$')


def refuse_other_formats(content: bytes) -> None:
    for name, signature in _SIGNATURES.items():
        if re.match(signature, content[:1024]):
            raise InvalidInput(f"this is {name}, which cannot be read; export the data as CSV or .xlsx")
    if re.match(_ARCHIVES, content[:1024]):
        raise InvalidInput("this archive is neither ZIP nor gzip; unpack it first")


def why_no_header(text: str, key_columns: Collection[str]) -> InvalidInput | None:
    """The cause, if it is not that the column of participants has another name."""
    lines = [(number, line) for number, line in enumerate(text[:_OPENING].splitlines(), 1) if line.strip()]
    if not lines:
        return InvalidInput("the file is empty")
    for number, line in lines[:LINES_ABOVE_HEADER]:
        if kind := "JSON" if _JSON_LINE.match(line) else "XML" if line.lstrip().startswith(("<?xml", "<ODM")) else "":
            return InvalidInput(f"this is not {kind}, as line {number} is; remove the lines above", line=lines[0][0])
    names = "|".join(map(re.escape, key_columns))
    key = re.compile(rf"(?:^|[\s{DELIMITERS}])(['\"]?)(?:{names})\1(?:$|[\s{DELIMITERS}])", re.IGNORECASE)
    for index, (number, line) in enumerate(lines):
        if found := key.search(line):
            is_split = any(mark in line.strip().strip(DELIMITERS) for mark in DELIMITERS)
            if index >= LINES_ABOVE_HEADER and is_split:
                fault = f"this header is below the first {LINES_ABOVE_HEADER} rows; remove the lines above"
            elif found[1] == "'":
                fault = "this header is in single quotes; save the table with double quotes, or with none"
            elif not any(mark in it for _, it in lines[index : index + 3] for mark in DELIMITERS):
                fault = "this header has one column; separate the columns with commas, semicolons, tabs or bars"
            else:
                continue
            return InvalidInput(fault, line=number)
    if re.match(rf'"[^"]*\b(?:{names})[{DELIMITERS}].*"[{DELIMITERS}]*$', lines[0][1], re.IGNORECASE):
        return InvalidInput("each row is one quoted cell; split it into columns, and save it again", line=lines[0][0])
    return None
