"""Numbers that this code did not produce. Each file says where its own came from, and the tests read them too."""

import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

# The families of boundary, under the codes that rpact gives them.
FAMILIES = {
    "OF": "obrien_fleming",
    "P": "pocock",
    "WT": "wang_tsiatis",
    "HP": "haybittle_peto",
    "asOF": "spending_obrien_fleming",
    "asP": "spending_pocock",
    "asKD": "spending_power",
    "asHSD": "spending_hwang_shih_decani",
}


def book(name: str) -> Any:
    return json.loads((files(__name__) / f"{name}.json").read_bytes())


def source_of(name: str) -> str:
    return f"{name}.json: {book(name)['origin']}"


def numbered(name: str, *, every: int = 1) -> Iterator[tuple[int, Any]]:
    """A file's cases, each with its place in the file, so that a reader of the report can find its inputs."""
    return iter(list(enumerate(book(name)["cases"], 1))[::every])
