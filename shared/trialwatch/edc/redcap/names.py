"""The names that REDCap gives to columns, events, forms and groups."""

import re
from functools import lru_cache

EVENT = "redcap_event_name"
INSTRUMENT = "redcap_repeat_instrument"
INSTANCE = "redcap_repeat_instance"
GROUP = "redcap_data_access_group"
PLUMBING = (EVENT, INSTRUMENT, INSTANCE, GROUP)

STATUS = "_complete"  # ends the name of each form's last column
CHOICE = "___"  # stands between a checkbox's name and the code of one choice
ACCEPTED_STATUSES = {"unverified": ("1", "2"), "complete": ("2",)}  # by a source's `form_status`

_UNIQUE = re.compile(r"[a-z0-9_]*")
_UNIQUE_EVENT = re.compile(r"([a-z0-9_]*_arm_\d+[a-z]*)?")
_LABELLED_EVENT = re.compile(r"(.*?)(?: \(Arm (\d+):.*\))?", re.DOTALL)
_SHORT = 18


def checkbox_column(field: str, code: str) -> str:
    """The code -99 of `race` is exported as `race____99`."""
    return field + CHOICE + re.sub(r"[^a-z0-9]", "_", code.lower())


@lru_cache(maxsize=1024)
def event_name(cell: str) -> str:
    """The unique name of an event, which a labelled export calls "Dose 1 (Arm 2: Drug B)"."""
    if _UNIQUE_EVENT.fullmatch(cell.lower()):
        return cell.lower()
    parts = _LABELLED_EVENT.fullmatch(cell)
    assert parts
    return f"{_slug(parts[1], _SHORT)}_arm_{parts[2] or 1}"


@lru_cache(maxsize=1024)
def form_name(cell: str) -> str:
    return cell if _UNIQUE.fullmatch(cell) else _slug(cell, 64)


@lru_cache(maxsize=1024)
def group_name(cell: str) -> str:
    return cell if _UNIQUE.fullmatch(cell) else _slug(cell, _SHORT) or cell


def _slug(label: str, length: int) -> str:
    words = re.sub(r"[^a-z0-9_\s]", "", label.lower()).replace("_", " ").split()
    return "_".join(words)[:length].rstrip("_")
