"""Names each result and dose, so that a later export finds it again however its rows are numbered or ordered."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.facts import digest, key_of
from trialwatch.edc.mapping.fields import NOWHERE, Fault, Field, whereabouts
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.series import Series
from trialwatch.edc.records import Place, Row


def set_series_apart(rows: list[Row], layout: Layout, faults: list[Fault]) -> list[Row]:
    """Where the format gives a row no place, each result or dose in it moves to a row of its own."""
    loose = [row for row in rows if row.place == NOWHERE]
    apart, emptied = dict[Place, Row](), set[int]()
    clashes: dict[int, Fault] = {}
    for series in layout.series if loose else ():
        own = [row for row in loose if layout.lists(series, row.cells)]
        emptied.update(map(id, own))
        # A row whose value has been cleared is kept, so that it takes the place of the one that had it.
        for row, key in _named(keyed := _keyed_by_visit(series, own, layout), own, layout):
            cells = {name: cell for name, cell in row.cells.items() if name in series.columns}
            new = Row(Place("", series.form, key), cells, row.line)
            first = apart.setdefault(new.place, new)
            if first is not new and any(
                layout.meaning(it, first.cells.get(it, cell)) != layout.meaning(it, cell) for it, cell in cells.items()
            ):
                clashes.setdefault(id(row), _clash(row, first, keyed.id))  # once, however many results it has
    faults += clashes.values()
    if not emptied:
        return rows
    left = (_rest_of(row, layout) if id(row) in emptied else row for row in rows)
    return [*(row for row in left if row), *apart.values()]


def _clash(row: Row, first: Row, columns: Sequence[str]) -> Fault:
    key = " and ".join(columns) or "id"
    return Fault(row, None, f"this row has the {key} of the one {whereabouts(first)}, with other values; change one")


def keyed_rows(series: Series, rows: list[Row], layout: Layout) -> Iterator[tuple[Row, str]]:
    """Of rows that are not set apart, those that the series reads."""
    own = [row for row in series.known_by.rows_in(rows) if not layout.is_only_assigned(series, row.cells)]
    own = [row for row in own if not series.choice or series.choice.takes(row, rows)]
    if series.id or layout.source.format == "sdtm":
        return _named(series, own, layout)
    what = [series.fixed.get("analyte", ""), series.known_by.name.casefold()]
    return ((row, key_of([*row.place, *what])) for row in own)


def _keyed_by_visit(series: Series, rows: list[Row], layout: Layout) -> Series:
    """A `row_key` that the rows have serves as their `id`, so that a mended date is a correction."""
    has_key = layout.row_key and all(row.cells.get(name) for row in rows for name in layout.row_key)
    return replace(series, id=layout.row_key) if has_key and not series.id and "analyte" in series.fixed else series


def _named(series: Series, rows: list[Row], layout: Layout) -> Iterator[tuple[Row, str]]:
    """Repeated readings with nothing to tell them apart are numbered by their content, and not by their order."""
    alike, identity = defaultdict[str, list[Row]](list), series.identity
    what = [series.form, series.fixed.get("analyte", "")]
    chosen_by = [name for it in (series.choice, series.known_by.choice) if it for name in sorted(it.where)]
    for row in rows:
        parts = [_part(field, row, layout) for field in identity]
        parts += [code_of(layout.key_part(name, row.cells.get(name, ""))) for name in (*series.id, *chosen_by)]
        alike["\n".join([*what, *parts])].append(row)
    for content, group in alike.items():
        key = digest(content)
        if len(group) > 1 and not series.id:
            group.sort(key=lambda row: (not row.cells[series.known_by.name], _content(series, row)))
        for number, row in enumerate(group, 1):
            yield row, key if series.id or number == 1 else f"{key}-{number}"


def _part(field: Field, row: Row, layout: Layout) -> str:
    cell = row.cells.get(field.name, "")
    try:
        value = field.parse(cell) if cell else None
    except ValueError:
        return cell
    if isinstance(value, tuple):
        return layout.key_part(field.name, cell)
    return "" if value is None else code_of(str(value))


def _content(series: Series, row: Row) -> list[str]:
    return [row.cells.get(field.name, "") for _, field in sorted(series.fields.items())]


def _rest_of(row: Row, layout: Layout) -> Row | None:
    amounts = layout.amounts_given(row.cells)
    cells = {name: cell for name, cell in row.cells.items() if name in layout.outside_series and name not in amounts}
    return Row(row.place, cells, row.line) if cells.keys() - layout.beside_series else None
