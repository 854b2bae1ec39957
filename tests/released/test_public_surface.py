"""Routes, options, protocol keys and Python's public functions, against what each release offered."""

import gzip
from pathlib import Path

import pytest

from support.surface import breaks, shape, surface

KEPT = Path(__file__).parent / "surfaces"


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0", "0.5.0", "0.6.0", "0.7.0", "0.8.0"])
def test_nothing_that_was_released_has_gone_or_become_required(release, now):
    released = set(gzip.decompress((KEPT / f"{release}.txt.gz").read_bytes()).decode().splitlines())
    assert {"POST /v1/trials", "trialwatch verify > --recompute", "protocol > rules > * (boin) > target"} <= released
    assert breaks(released, now) == []


def keys(*required, **properties):
    schema = {"type": "object", "properties": properties, "required": required}
    return set(shape("it", schema, {}, is_input=True))


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (keys("arm", arm={"enum": ["a", "b", "c"]}, site={}, more={"properties": {"x": {}}, "required": ["x"]}), []),
        (keys(arm={"enum": ["a", "b"]}, site={}), []),
        (keys("arm", arm={"enum": ["a", "b"]}), ["it > site"]),
        (keys("arm", arm={"enum": ["a"]}, site={}), ["it > arm may be 'b'"]),
        (keys("arm", "site", arm={"enum": ["a", "b"]}, site={}), ["it > site is required"]),
        (keys("arm", "new", arm={"enum": ["a", "b"]}, site={}, new={}), ["it > new is required"]),
    ],
)
def test_a_removal_or_a_new_demand_is_a_break_and_an_addition_is_not(later, broken):
    assert breaks(keys("arm", arm={"enum": ["a", "b"]}, site={}), later) == broken
