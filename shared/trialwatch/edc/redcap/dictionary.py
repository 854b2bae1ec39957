"""A project's data dictionary, as it is downloaded or as the API gives it."""

from dataclasses import dataclass, field

from trialwatch.edc.delimited import folded
from trialwatch.edc.redcap.names import checkbox_column
from trialwatch.edc.redcap.tables import RedcapTable, read_table
from trialwatch.protocol.problems import InvalidInput, quoted

# Each part's heading in a download, and in the API.
_HEADINGS = {
    "name": ("Variable / Field Name", "field_name"),
    "form": ("Form Name", "form_name"),
    "type": ("Field Type", "field_type"),
    "label": ("Field Label", "field_label"),
    "choices": ("Choices, Calculations, OR Slider Labels", "select_choices_or_calculations"),
    "validation": ("Text Validation Type OR Show Slider Number", "text_validation_type_or_show_slider_number"),
    "identifier": ("Identifier?", "identifier"),
}
_LISTED = ("radio", "dropdown", "checkbox")
_BUILT_IN = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    form: str
    type: str  # text, notes, radio, dropdown, checkbox, yesno, truefalse, calc, slider, file, descriptive or sql
    label: str = ""
    choices: dict[str, str] = field(default_factory=dict)  # from code to label
    validation: str = ""  # of a text field: integer, number, date_ymd and so on
    identifier: bool = False

    @property
    def columns(self) -> list[str]:
        """What an export calls it: a checkbox has a column for each choice, and a descriptive field none."""
        if self.type == "checkbox":
            return [checkbox_column(self.name, code) for code in self.choices]
        return [] if self.type == "descriptive" else [self.name]


def read_dictionary(content: bytes) -> list[Field]:
    """The fields in the project's order. The first holds the record's id."""
    return fields_in(read_table(content, _HEADINGS["name"]))


def fields_in(table: RedcapTable) -> list[Field]:
    if not table.lines:
        raise InvalidInput("this dictionary has no fields; download it again from REDCap's Dictionary page")
    places = {folded(heading): index for index, heading in enumerate(table.header)}
    found = {part: places[folded(it)] for part, both in _HEADINGS.items() for it in both if folded(it) in places}
    for part in ("name", "form", "type"):
        if part not in found:
            raise InvalidInput(f"there is no column {quoted(_HEADINGS[part][0])}; is this a REDCap data dictionary?")
    return [_field({part: cells[index] for part, index in found.items()}) for _, cells in table.lines]


def choices_in(text: str) -> dict[str, str]:
    """Read "1, Yes | 0, No". A label may hold commas, and in an old dictionary may stand without a code."""
    pairs = (choice.partition(",") for choice in text.replace("\\n", "|").replace("\n", "|").split("|"))
    return {code.strip(): (label or code).strip() for code, _, label in pairs if code.strip()}


def _field(parts: dict[str, str]) -> Field:
    kind, validation = parts["type"].lower(), parts.get("validation", "").lower()
    return Field(
        name=parts["name"].lower(),
        form=parts["form"].lower(),
        type=kind,
        label=parts.get("label", ""),
        choices=choices_in(parts.get("choices", "")) if kind in _LISTED else dict(_BUILT_IN.get(kind, {})),
        validation=validation if kind == "text" and validation != "na" else "",  # R writes NA for an empty cell
        identifier=parts.get("identifier", "").lower() in ("y", "yes"),
    )
