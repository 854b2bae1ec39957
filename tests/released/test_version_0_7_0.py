"""Simulated early-phase trials as 0.7.0 stored them, and a signed inspection package. Never rewrite them."""

from pathlib import Path

import pytest

from support.copies import kept_in
from support.released import check_opens_whole, check_recomputes
from trialwatch.cli.commands.verify import verify_export

RELEASE = Path(__file__).parent / "version-0.7.0"
TRIALS = [  # with their decisions, allocations and participants
    ("backfill", 2, 11, 11),
    ("crm", 2, 7, 7),
    ("blrm", 2, 7, 7),
    ("side-by-side", 3, 9, 9),
    ("first-in-human", 1, 9, 9),
    ("simon", 1, 0, 20),
    ("bop2", 1, 0, 12),
]

kept = kept_in(RELEASE)


@pytest.mark.parametrize(("name", "decisions", "allocations"), [it[:3] for it in TRIALS])
def test_its_exports_verify_and_their_decisions_and_draws_still_follow(name, decisions, allocations):
    check_recomputes(kept(name), decisions, allocations)


def test_its_package_verifies_whole(capsys):
    assert verify_export(RELEASE / "package.zip", [], None, recompute=True) == 0
    assert "All 7 files of the package" in capsys.readouterr().out


@pytest.mark.slow
def test_its_database_opens_whole(tmp_path):
    check_opens_whole(RELEASE, tmp_path, {name: enrolled for name, _, _, enrolled in TRIALS}, days=2000)
