"""Numbers that this code did not produce. Each JSON file says where its own came from."""

import csv
import json
from pathlib import Path

import pytest

from trialwatch.qualification import reference as shipped

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"

FAMILIES = shipped.FAMILIES


def book(name):
    """Those that `trialwatch qualify` runs are kept in the package."""
    path = REFERENCE / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else shipped.book(name)


def cases(name, key="cases", **wanted):
    """The file's cases, each with its design in place of the design's name."""
    content = book(name)
    chosen = [case for case in content[key] if all(case[field] == value for field, value in wanted.items())]
    assert chosen
    return [case | {"design": content["designs"][case["design"]]} if "designs" in content else case for case in chosen]


def rapid_save_scores():
    """The score table printed in RAPID-SAVE's statistical analysis plan, version 1.0 (NCT06526429)."""
    rows = csv.DictReader((REFERENCE / "rapid_save_rds.csv").read_text().splitlines())
    return {(int(row["n"]), int(row["tox"]), int(row["eff"])): row["rds"] for row in rows}


def sample(name):
    """A public data file kept beside the checkout, under its own licence. The test is skipped without it."""
    path = ROOT.parent / "shared" / "samples" / name
    if not path.exists():
        pytest.skip(f"the sample {name} is not here")
    return path
