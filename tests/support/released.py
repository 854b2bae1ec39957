"""What must hold of the exports and the database that a release wrote."""

from contextlib import closing

from support.api import TrialApi
from support.copies import kept_in, load_dump
from support.harness import Harness
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import recompute


def check_recomputes(export, decisions, allocations):
    found = recompute(Export(export))
    assert verify(export).checkpoint.size == len(export) - 1
    assert (found.decisions, found.allocations, found.unlogged) == (decisions, allocations, 0)


def check_opens_whole(release, folder, enrolled, *, days):
    """`enrolled` is by trial. The clock is moved on by `days`, past the last entry."""
    load_dump(release / "database.sql.gz", folder)
    with closing(Harness(folder)) as harness:
        harness.wait(days=days)
        for name, participants in enrolled.items():
            trial = TrialApi.existing(harness, name)
            assert (trial.status()["enrolled"], trial.logged("failure")) == (participants, [])
            assert verify(trial.export().splitlines(), earlier=Export(kept_in(release)(name))).earlier.size > 10
