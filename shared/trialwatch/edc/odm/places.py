"""Names events, forms and item groups as a data manager would write them in a mapping."""

from dataclasses import dataclass, field

from trialwatch.edc.records import Place

_FIRST = ("", "1")


def repeat_name(oid: str, key: str) -> str:
    """`AE` for the first of an event or form, and `AE[2]` for another, so that each can be removed by itself."""
    if key.rpartition("/")[2].startswith(f"{oid}["):  # Rave's path of folders, such as YEAR1[1]/CYCLE[2]
        return key.replace("[1]", "")
    return oid if key in _FIRST else f"{oid}[{key}]"


def group_name(oid: str, key: str) -> str:
    return f"{oid}[{key}]" if key else oid


@dataclass(slots=True)
class RedcapLayout:
    """REDCap's item groups are only the sections of a page, so a form is one row, as in its other exports."""

    is_described: bool = False  # an export of the data alone does not say what repeats
    repeating: set[tuple[str, str]] = field(default_factory=set)  # event and form; "" stands for any

    def place(self, event: str, event_key: str, form: str, form_key: str) -> Place:
        if keys := [key for key in (event_key, form_key) if key not in _FIRST]:
            return Place(event, form, "/".join(keys))
        repeats = not self.is_described or not self.repeating.isdisjoint({(event, form), (event, "")})
        return Place(event, form, "1" if repeats else "")

    def add_repeating(self, event: str, form: str) -> None:
        # A project without events names one here, and none in its data.
        self.repeating |= {(event, form), ("", form)} if form else {(event, "")}
