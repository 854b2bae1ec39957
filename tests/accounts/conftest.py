import socket
import threading

import pytest
import uvicorn
from argon2 import PasswordHasher, profiles

from support.accounts import join
from support.servers import eventually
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
    server = uvicorn.Server(uvicorn.Config(harness.app, log_config=None, access_log=False))
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    eventually(lambda: server.started)
    yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    server.should_exit = True
    thread.join()
