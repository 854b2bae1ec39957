"""Writes simulated SDTM rows in each format. The transport layout follows SAS's technical paper TS-140."""

import csv
import gzip
import io
import json
import math
import struct
import zlib


def domain(code, header, *rows):
    """Each row as a dictionary, numbered in --SEQ."""
    numbered = (({} if code == "DM" else {f"{code}SEQ": number}, row) for number, row in enumerate(rows, 1))
    return [{"DOMAIN": code} | seq | dict(zip(header.split(), row, strict=True)) for seq, row in numbered]


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], delimiter=delimiter)
    writer.writeheader()
    writer.writerows({name: "NA" if cell is None else cell for name, cell in row.items()} for row in rows)
    return text.getvalue().encode()


def _about(rows):
    columns = [{"name": name} for name in rows[0]]
    return {"datasetJSONVersion": "1.1.0", "name": rows[0]["DOMAIN"], "records": len(rows), "columns": columns}


def as_json(table, **changes):
    return json.dumps(_about(table) | {"rows": [list(row.values()) for row in table]} | changes, indent=1).encode()


def as_ndjson(rows):
    return "\n".join(map(json.dumps, [_about(rows), *(list(row.values()) for row in rows)])).encode()


def _cards(content):
    return content + b" " * (-len(content) % 80)


def _header(title, numbers="0" * 30):
    return _cards(f"HEADER RECORD*******{title:8}HEADER RECORD!!!!!!!{numbers}".encode())


def _ibm(number):
    """A sign, a power of 16 in excess of 64, and 56 bits of fraction."""
    if not number:
        return (b"." if number is None else b"").ljust(8, b"\0")
    power = math.ceil(math.frexp(number)[1] / 4)
    return bytes([128 * (number < 0) + 64 + power]) + int(math.ldexp(abs(number), 56 - 4 * power)).to_bytes(7)


def as_xpt(rows, version=5, encoding="utf-8", name=None):
    titles = "LIBRARY MEMBER DSCRPTR NAMESTR OBS" if version == 5 else "LIBV8 MEMBV8 DSCPTV8 NAMSTV8 OBSV8"
    library, member, descriptor, names, observations = titles.split()
    variables, columns, start = b"", [], 0
    for number, column in enumerate(rows[0], 1):
        values = [row[column] for row in rows]
        is_text = any(isinstance(value, str) for value in values)
        cells = [(value or "").encode(encoding) if is_text else _ibm(value) for value in values]
        width = max(1, *map(len, cells))
        columns.append([cell.ljust(width) for cell in cells])
        short, long = column[:8].ljust(56).encode(), column.ljust(32).encode() if version == 8 else b""
        variables += struct.pack(">4h56s20xi32s20x", 1 + is_text, 0, width, number, short, start, long)
        start += width
    name, made = (name or rows[0]["DOMAIN"]).ljust(8 if version == 5 else 32), b"01JAN25:00:00:00"
    parts = [
        _header(library),
        b"SAS     SAS     SASLIB  9.4".ljust(64) + made,
        made,
        _header(member, "000000000000000001600000000140"),
        _header(descriptor),
        f"SAS     {name}SASDATA 9.4".encode().ljust(64) + made,
        made,
        _header(names, f"{len(rows[0]):010}" + "0" * 20),
        variables,
        _header(observations) if version == 5 else _header(observations, f"{len(rows):15}"),
        b"".join(map(b"".join, zip(*columns, strict=True))),
    ]
    return b"".join(map(_cards, parts))


FORMATS = {
    "xpt 5": as_xpt,
    "xpt 8": lambda rows: as_xpt(rows, version=8),
    "csv": as_csv,
    "tsv in utf-16": lambda rows: as_csv(rows, "\t").decode().encode("utf-16"),
    "json": as_json,
    "ndjson": as_ndjson,
    "dsjc by zlib": lambda rows: zlib.compress(as_ndjson(rows)),
    "dsjc by gzip": lambda rows: gzip.compress(as_ndjson(rows)),
}
