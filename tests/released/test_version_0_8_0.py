"""Simulated confirmatory trials, far smaller than their examples, as 0.8.0 stored them. Never rewrite them."""

from pathlib import Path

import pytest

from support.copies import kept_in
from support.released import check_opens_whole, check_recomputes

RELEASE = Path(__file__).parent / "version-0.8.0"
TRIALS = [  # with their decisions, allocations and participants
    ("cluster", 2, 120, 120),
    ("ist-factorial", 4, 40, 40),
    ("multi-arm", 3, 40, 40),
    ("noninferiority", 2, 40, 40),
    ("pfs-os", 4, 40, 40),
    ("promising-zone", 1, 122, 122),
    ("response-adaptive", 1, 130, 130),
    ("vaccine", 5, 60, 60),
]

kept = kept_in(RELEASE)
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "decisions", "allocations"), [it[:3] for it in TRIALS])
def test_its_exports_verify_and_their_decisions_and_draws_still_follow(name, decisions, allocations):
    check_recomputes(kept(name), decisions, allocations)


def test_its_database_opens_whole(tmp_path):
    check_opens_whole(RELEASE, tmp_path, {name: enrolled for name, _, _, enrolled in TRIALS}, days=5000)
