import socket

import pytest
from argon2 import PasswordHasher, profiles

from support.accounts import join
from support.browser import serving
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


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


@pytest.fixture
def served(harness, listener):
    """The address at which the harness answers real requests."""
    with serving(harness.app, listener) as address:
        yield address
