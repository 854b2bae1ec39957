"""Sorts an export's columns into forms, and reads each form's cells as REDCap means them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from trialwatch.edc.delimited import folded
from trialwatch.edc.redcap.dictionary import Field
from trialwatch.edc.redcap.names import CHOICE, PLUMBING, STATUS, checkbox_column
from trialwatch.edc.redcap.tables import RedcapTable
from trialwatch.edc.redcap.wanted import named_codes
from trialwatch.protocol.sources import Source

_STATUSES = {"": "", "0": "0", "1": "1", "2": "2", "incomplete": "0", "unverified": "1", "complete": "2"}
_STATUSES |= {"0.0": "0", "1.0": "1", "2.0": "2"}  # as a data frame saves a column that has gaps
_TICKS = {"checked": "1", "unchecked": "0", "1.0": "1", "0.0": "0"}


@dataclass(frozen=True, slots=True)
class Project:
    """What is known of the project besides its export."""

    fields: Sequence[Field] = ()
    missing_codes: Collection[str] = ()
    through_api: bool = False  # then each record is whole, and a form that was never saved has a blank status


@dataclass(slots=True)
class Form:
    """Columns that no form is known to hold make up a form with no name."""

    name: str
    columns: dict[str, int] = field(default_factory=dict)
    status: str | None = None  # the name of that column
    typed: list[str] = field(default_factory=list)  # the columns that show that someone has filled the form in
    checkboxes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    excuses: set[str] = field(default_factory=set)  # checkbox columns that stand for a missing-data code
    recoded: dict[str, dict[str, str]] = field(default_factory=dict)
    comma_decimals: list[str] = field(default_factory=list)
    saved: tuple[str, ...] = ("1", "2")  # the statuses that an untouched form cannot have

    def read(self, line: list[str]) -> dict[str, str]:
        cells = {name: line[index] for name, index in self.columns.items()}
        for name, spellings in self.recoded.items():
            cell = cells[name]
            cells[name] = spellings[cell] if cell in spellings else spellings.get(cell.lower(), cell)
        for name in self.comma_decimals:
            if cells[name].replace(",", "", 1).lstrip("+-").isdecimal():
                cells[name] = cells[name].replace(",", ".")
        if self.checkboxes:
            self._blank_zeros_that_are_no_answer(cells)
        return cells

    def is_touched(self, cells: Mapping[str, str]) -> bool:
        if cells.get(self.status or "") in self.saved or any(map(cells.get, self.typed)):
            return True
        return any(cells[box] not in ("", "0") for boxes in self.checkboxes.values() for box in boxes)

    def _blank_zeros_that_are_no_answer(self, cells: dict[str, str]) -> None:
        touched = self.is_touched(cells)
        for boxes in self.checkboxes.values():
            if not touched or any(cells[box] == "1" for box in self.excuses.intersection(boxes)):
                cells.update((box, "") for box in boxes if cells[box] == "0")


def forms_of(table: RedcapTable, key: str, source: Source, project: Project) -> list[Form]:
    """`key` is the column of the record's id, which belongs to every form and so to none."""
    fields, codes = {it.name: it for it in project.fields}, named_codes(source)
    forms: dict[str, Form] = {}
    owners = _owners(table, fields)
    for index, name in enumerate(table.header):
        if not name or name == key or name in PLUMBING:
            continue
        form = forms.setdefault(owners[name], Form(owners[name]))
        form.columns[name] = index
        stem, known = _stem(name, fields), fields.get(name)
        if name == form.name + STATUS:
            form.status, form.recoded[name] = name, _STATUSES
            form.saved = ("0", "1", "2") if project.through_api else ("1", "2")
        elif stem != name:
            _add_checkbox(form, name, fields.get(stem), [*source.missing, *project.missing_codes])
        else:
            form.typed += [] if known and known.type == "calc" else [name]
            if known and (spellings := _spellings(known, codes.get(name, ()), project.missing_codes)):
                form.recoded[name] = spellings
            form.comma_decimals += [name] if known and known.validation.endswith("comma_decimal") else []
    return list(forms.values())


def _owners(table: RedcapTable, fields: Mapping[str, Field]) -> dict[str, str]:
    """Each column's form: by the dictionary, or else by the status column that comes next."""
    owners, form = {}, ""
    for index, name in reversed(list(enumerate(table.header))):
        known = fields.get(_stem(name, fields))
        if not known and name.endswith(STATUS) and all(cells[index].lower() in _STATUSES for _, cells in table.lines):
            form = name.removesuffix(STATUS)
        owners[name] = known.form if known else form
    return owners


def _stem(column: str, fields: Mapping[str, Field]) -> str:
    return column if column in fields else column.partition(CHOICE)[0]


def _add_checkbox(form: Form, column: str, known: Field | None, missing_codes: Collection[str]) -> None:
    stem = column.partition(CHOICE)[0]
    labels = {checkbox_column(stem, code): label for code, label in known.choices.items()} if known else {}
    form.checkboxes[stem].append(column)
    # An export can also give a ticked box as its label, and an empty one as nothing.
    form.recoded[column] = ({labels[column]: "1"} if column in labels else {}) | _TICKS | {"0": "0"}
    if column not in labels and column in (checkbox_column(stem, code) for code in missing_codes):
        form.excuses.add(column)


def _spellings(known: Field, named: Collection[str], missing_codes: Collection[str]) -> dict[str, str]:
    """Give each choice as its code, or as its label if that is what the mapping names. A code outranks a label."""
    labels = [label.lower() for label in known.choices.values()]
    codes = set(map(folded, known.choices))
    by_label = {folded(label) for label in labels}.intersection(named) - codes
    chosen = {code: label if folded(label) in by_label else code for code, label in known.choices.items()}
    spellings = dict.fromkeys(missing_codes, "")
    spellings |= {label: it for label, it in zip(labels, chosen.values(), strict=True) if labels.count(label) == 1}
    return spellings | chosen
