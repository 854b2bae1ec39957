"""Decides what only a whole extract can, so that each of its records maps alike when it is later read alone."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from trialwatch.edc.columns import ambiguous_numbers, code_of, levels_by_amount
from trialwatch.edc.mapping.cells import dates_of, numeral_of
from trialwatch.edc.mapping.doubts import doubts_about
from trialwatch.edc.mapping.fields import Field
from trialwatch.edc.mapping.layout import Layout
from trialwatch.edc.mapping.mapper import Mapper
from trialwatch.edc.mapping.placing import place_rows
from trialwatch.edc.mapping.result_cells import NUMERAL, is_text
from trialwatch.edc.mapping.sites import Sites
from trialwatch.edc.mapping.undated import undated_repeats
from trialwatch.edc.progress import counted
from trialwatch.edc.records import EVERYTHING, WITHOUT_DATES, Extract, Mapped, Row
from trialwatch.edc.spellings import Numbers, could_be_thousands, without_marks
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, refuse_if_any
from trialwatch.protocol.sources import Source

MOST_PROBLEMS = 100
_MOST_NOTES = 10
_UNIT = re.compile(r"\d ?([^\W\d_]+)")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def settle(extract: Extract, source: Source, protocol: Protocol, *, strict: bool) -> Extract:
    """Only the mapped cells, with dates and numbers in spellings that need no context.

    With `strict`, any problem raises InvalidInput. Without, the cell is left for `Mapper.map` to report.
    """
    refuse_if_any([] if strict else extract.problems)
    mapper = Mapper(source, protocol)
    settled = trimmed(extract, mapper)
    problems = settle_in_place(settled, mapper)
    if strict:
        for _ in mapped_strictly(settled, mapper, problems):
            pass
    return settled


def trimmed(extract: Extract, mapper: Mapper) -> Extract:
    # A row left with no cells is kept out, but its record stays: that may still replace what was known.
    records = [
        replace(
            record, rows=[row for row in map(mapper.trimmed, record.rows) if row.cells or row.place == WITHOUT_DATES]
        )
        for record in extract.records
    ]
    names = set[str]().union(*(row.cells for record in extract.records for row in record.rows))
    unused = sorted(name for name in names if not mapper.layout.spelling(name))
    return replace(extract, records=records, notes=list(extract.notes), unused=unused)


def settle_in_place(extract: Extract, mapper: Mapper, delimiter: str = ",") -> list[Problem]:
    """Settle a trimmed extract. Returns the problems that its records no longer show when read alone."""
    layout, rows = mapper.layout, [row for record in extract.records for row in record.rows]
    present = set[str]().union(*(row.cells for row in rows))
    dates, numbers = ([it for it in fields if it.name in present] for fields in (layout.dates, layout.numbers))
    _settle_dates(rows, dates, layout)
    problems = list(extract.problems)
    problems += (it for field in numbers for it in _settle_numbers(rows, field, layout, delimiter))
    problems += _settle_results(rows, present, layout, extract.delimiter)
    _settle_sites(extract, layout)
    for field in layout.bare_doses if not layout.source.dose_numbers else ():
        _settle_doses(rows, field, layout)
    extract.notes += [note for note in doubts_about(extract, present, layout) if note not in extract.notes]
    for record in extract.records:
        if faults := place_rows(record, layout):
            problems += [fault.problem(record.participant) for fault in faults]
    return problems


def mapped_strictly(
    extract: Extract, mapper: Mapper, problems: list[Problem], *, whole: bool = False
) -> Iterator[Mapped]:
    """Each record, mapped; then InvalidInput if there was any problem. With `whole`, nothing else is known."""
    problems, notes = problems[:MOST_PROBLEMS], dict[str, None]()
    for record in counted(extract.records, f"of {len(extract.records):,} participants checked"):
        mapped = mapper.map(record, partial=not whole and EVERYTHING not in record.replaces)
        problems += mapped.problems
        notes |= dict.fromkeys(mapped.notes)
        if len(problems) >= MOST_PROBLEMS:
            break
        yield mapped
    hints = [*_second_header(extract, problems), *_needed_dates(extract, mapper.layout)] if problems else []
    headings = {(f"column {name}",): (f"column {heading}",) for name, heading in extract.headings.items()}
    problems = [replace(it, path=headings[it.path]) if it.path in headings else it for it in problems]
    told = {(it.line, it.path) for it in extract.problems if it.line and it.path}  # one problem to a cell
    problems = [it for it in problems if it in extract.problems or (it.line, it.path) not in told]
    refuse_if_any(sorted([*problems, *hints], key=lambda problem: problem.line or 0))
    extract.notes += list(notes)[:_MOST_NOTES]
    if len(notes) > _MOST_NOTES:
        extract.notes.append(f"There are {len(notes) - _MOST_NOTES:,} more notes of these kinds.")


def _second_header(extract: Extract, problems: list[Problem]) -> Iterator[Problem]:
    """Some systems write a row of labels below the names of the columns."""
    line = next((row.line for record in extract.records for row in record.rows), None)
    if not (line and len(problems) > 1 and all(it.line == line for it in problems)):
        return
    if not any(cell[:1].isdigit() for row in extract.records[0].rows for cell in row.cells.values()):
        yield Problem((), "if this is a second row of headings, remove it", line)


def _needed_dates(extract: Extract, layout: Layout) -> Iterator[Problem]:
    """A refusal shows no notes, and this one says where the dates may be."""
    in_order = (it for it in layout.repeated if it.endpoint.repeated not in ("worst", "best"))
    for note in undated_repeats(extract, in_order):
        yield Problem((), note.removesuffix("."))


def _settle_dates(rows: list[Row], fields: list[Field], layout: Layout) -> None:
    source, written = layout.source, [(field, _distinct(rows, field)) for field in fields]
    dates = dates_of(source, layout.protocol, set().union(*(cells for _, cells in written)))
    for field, cells in written:
        unclear = {cell for cell in cells if source.dates or not _ISO_DAY.match(cell)}
        _respell(rows, field, unclear, lambda cell: dates.as_written(cell).isoformat())


def _settle_doses(rows: list[Row], field: Field, layout: Layout) -> None:
    """A column has levels if one of its numbers is no dose's amount, unless its name has a unit, such as mg."""
    labels, cells = layout.protocol.doses, _distinct(rows, field)
    by_level = {str(level): label for level, label in enumerate(labels, 1)}
    has_levels = (by_level.keys() - levels_by_amount(labels).keys()) & set(map(code_of, cells))
    units = {unit.casefold() for label in labels for unit in _UNIT.findall(label)}
    others = [it for it in layout.fields if it not in layout.bare_doses]
    is_shared = any(field.name in (it.name, *(it.choice.where if it.choice else ())) for it in others)
    if has_levels and not is_shared and units.isdisjoint(re.findall(r"[^\W\d_]+", field.name.casefold())):
        unclear = ambiguous_numbers(labels) - set(map(code_of, labels))
        _respell(rows, field, {it for it in cells if code_of(it) in unclear}, lambda cell: by_level[code_of(cell)])


def _settle_sites(extract: Extract, layout: Layout) -> None:
    """Only within each record, which must read the same whoever else is in the file."""
    name = layout.site.name
    for record in extract.records if _has_sites_as_written(layout) else ():
        if len(record.rows) > 1:
            sites = Sites()
            for row in record.rows:
                if cell := row.cells.get(name):
                    row.cells[name] = sites.spelling(cell)


def notes_on_sites(extract: Extract, layout: Layout) -> list[str]:
    """How its sites are spelt when nothing but this extract is known."""
    sites, as_written = Sites(), _has_sites_as_written(layout)
    for record in extract.records:
        cells = (row.cells.get(layout.site.name) for row in record.rows if as_written)
        for site in filter(None, (record.site, *cells)):
            sites.spelling(site)
    return sites.notes


def _has_sites_as_written(layout: Layout) -> bool:
    return not (layout.source.site and layout.source.site.codes)


def _settle_numbers(rows: list[Row], field: Field, layout: Layout, delimiter: str) -> Iterator[Problem]:
    decimal, has_limits = layout.source.decimal, layout.samples and field is layout.samples.fields["value"]
    numerals = {cell: it for cell in _distinct(rows, field) if (it := numeral_of(cell) if has_limits else cell)}
    numbers = Numbers(set(numerals.values()), decimal, delimiter)
    unclear = {cell for cell, it in numerals.items() if (decimal and not it.isdigit()) or could_be_thousands(it)}

    def spelt(cell: str) -> str:
        return cell.removesuffix(numerals[cell]) + without_marks(numbers.read(numerals[cell]))

    return _doubtful(rows, field, _respell(rows, field, unclear, spelt))


def _doubtful(rows: list[Row], field: Field, failures: dict[str, str]) -> Iterator[Problem]:
    """Alone, 1.234 has a decimal point. Among semicolons it may not, and only here is that known."""
    if doubts := {cell: why for cell, why in failures.items() if _has_value(field, cell, unreadable=False)}:
        for row in rows:
            if why := doubts.get(row.cells.get(field.name, "")):
                yield Problem((f"column {field.name}",), why, row.line)


def _settle_results(rows: list[Row], present: set[str], layout: Layout, delimiter: str) -> Iterator[Problem]:
    """The numbers within cells such as `<0,125` and `3,5-5,1`. One laboratory writes all of its columns alike."""
    decimal, settled = layout.source.decimal, {it.name for it in layout.numbers}
    fields = {it.name: it for series in layout.series for it in series.with_numbers if it.name in present - settled}
    written = [(field, _distinct(rows, field)) for field in fields.values()]
    numbers = Numbers(
        {it for _, cells in written for cell in cells for it in NUMERAL.findall(cell)}, decimal, delimiter
    )

    def is_unclear(numeral: str) -> bool:
        return bool(decimal and not numeral.isdigit()) or could_be_thousands(numeral)

    def spelt(numeral: re.Match[str]) -> str:
        return without_marks(numbers.read(numeral[0])) if is_unclear(numeral[0]) else numeral[0]

    for field, cells in written:
        unclear = {cell for cell in cells if any(map(is_unclear, NUMERAL.findall(cell))) and not is_text(cell)}
        yield from _doubtful(rows, field, _respell(rows, field, unclear, lambda cell: NUMERAL.sub(spelt, cell)))


def _distinct(rows: list[Row], field: Field) -> set[str]:
    name = field.name
    return {row.cells.get(name, "") for row in rows} - {""}


def _respell(rows: list[Row], field: Field, cells: set[str], spell: Callable[[str], str]) -> dict[str, str]:
    """Returns the cells that could not be read, and why."""
    spellings, failures, name = {}, {}, field.name
    for cell in cells:
        try:
            if _has_value(field, cell, unreadable=True):
                spellings[cell] = spell(cell)
        except ValueError as error:
            failures[cell] = str(error)
    for row in rows if spellings else ():
        if spelling := spellings.get(row.cells.get(name, "")):
            row.cells[name] = spelling
    return failures


def _has_value(field: Field, cell: str, *, unreadable: bool) -> bool:
    try:
        return field.parse(cell) is not None
    except ValueError:
        return unreadable
