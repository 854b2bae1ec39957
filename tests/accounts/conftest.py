import pytest
from argon2 import PasswordHasher, profiles

from support.accounts import join
from support.trials import two_arms
from trialwatch.operations.accounts import passwords


@pytest.fixture(autouse=True)
def _quick_hashes(monkeypatch):
    monkeypatch.setattr(passwords, "HASHER", PasswordHasher.from_parameters(profiles.CHEAPEST))


@pytest.fixture
def trial(harness):
    return harness.trial(two_arms())


@pytest.fixture
def chair(harness, mailbox, trial):
    return join(harness, mailbox, trial, "dsmb", "chair@example.org")
