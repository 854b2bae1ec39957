from contextlib import ExitStack, closing
from itertools import count

import pytest

from support.api import TrialApi
from support.copies import bare_service
from support.harness import Harness
from support.trials import two_arms
from trialwatch.ledger.verification import Export
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup
from trialwatch.operations.engine.recompute import recompute

pytestmark = pytest.mark.parametrize("database_url", [None])

SIMPLE = {"allocation": {"method": "simple"}}


@pytest.fixture
def back_up(harness, tmp_path):
    """Backs the trial up, and gives a function that restores it somewhere new, with no worker having run."""
    numbers, path = count(), tmp_path / "night.backup"
    with ExitStack() as running:

        def restored(trial):
            folder = tmp_path / f"copy-{next(numbers)}"
            service = bare_service(folder, None, key=harness.settings.key_file, now=harness.now)
            with closing(service.database):
                restore_backup(service, path, Consent())
            copy = running.enter_context(closing(Harness(folder)))
            return TrialApi.existing(copy, trial.id, trial.tokens)

        def take(trial):
            trial.status()
            take_backup(harness.service, path)
            return lambda: restored(trial)

        yield take


def allocate(trial, names):
    bodies = ({"participant": f"P{name}", "site": "01"} for name in names)
    return [trial.must(201, "POST", "allocations", "edc", json=body)["arm"] for body in bodies]


def draws(trial):
    return [entry["data"]["draw"]["value"] for entry in trial.logged("allocation") if "draw" in entry["data"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        SIMPLE | {"clock": "occurred", "practice_seed": "rehearsal"},
        {"allocation": {"method": "minimisation", "factors": {"site": {}}, "p": 0.8}},
        {"allocation": {"method": "blocks", "sizes": [4]}},
    ],
)
def test_no_restore_repeats_the_lost_draws_or_those_of_another_restore(harness, back_up, design):
    trial = harness.trial(two_arms() | design)
    (first,) = allocate(trial, [0])
    restored = back_up(trial)
    copies = [restored(), restored()]
    for copy in copies:
        copy.act("dsmb", "resume")
        assert allocate(copy, [0]) == [first]
    arms = [[first, *allocate(it, range(1, 4))] for it in (trial, *copies)]
    assert len({draw for it in (trial, *copies) for draw in draws(it)[1:]}) == 9
    assert recompute(Export(copies[0].export().splitlines())).allocations == 5
    if design["allocation"]["method"] == "blocks":
        assert [block.count("drug") for block in arms] == [2, 2, 2]


@pytest.mark.slow
def test_it_is_held_at_once_and_only_the_dsmb_resumes(harness, back_up):
    trial = harness.trial(two_arms() | SIMPLE)
    trial.member("site")
    copy = back_up(trial)()
    assert copy.must(200, "GET", "status", "site")["enrolment"] == "hold"
    copy.must(409, "POST", "allocations", "site", json={"participant": "P1"})
    for role in ("sponsor", "safety_monitor", "statistician"):
        copy.act(role, "resume", 403)
    for role in ("dsmb", "site"):
        (alert,) = [it for it in copy.items("alerts", role) if it["topic"] == "restored"]
        assert "on hold until the DSMB resumes it" in alert["summary"]
    copy.act("dsmb", "resume")
    assert copy.status("site")["enrolment"] == "open"


@pytest.mark.slow
def test_a_closed_trial_is_not_held_and_its_sites_are_not_troubled(harness, back_up):
    trial = harness.trial(two_arms() | SIMPLE)
    trial.act("sponsor", "close")
    copy = back_up(trial)()
    assert [entry["data"]["action"] for entry in copy.logged("action")] == ["close"]
    told = {role: [it["topic"] for it in copy.items("alerts", role)].count("restored") for role in ("dsmb", "site")}
    assert told == {"dsmb": 1, "site": 0}
