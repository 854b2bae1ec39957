import os
from contextlib import closing

import pytest

pytest.register_assert_rewrite("support")

from support.harness import Harness  # noqa: E402
from support.servers import Mailbox, Postgres, Redis, Webhooks  # noqa: E402
from trialwatch.rules import slips  # noqa: E402
from trialwatch.rules.registry import KINDS  # noqa: E402

ALL_SLOW = ("tests/deployed/", "tests/faults/")
RESTORING = ("tests/backups/", "tests/released/")  # these need a database with no tables
QUICK_ON_POSTGRESQL = ("tests/ledger/test_log.py", "tests/service/test_intake.py", "tests/service/test_allocation.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Besides those marked `slow`: stacks of processes, faults, and most second runs of a test on PostgreSQL."""
    for item in items:
        database = getattr(item, "callspec", None) and item.callspec.params.get("database_url")
        repeated = database == "postgresql" and not item.nodeid.startswith(QUICK_ON_POSTGRESQL)
        if repeated or item.nodeid.startswith(ALL_SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _no_real_settings():
    for key in [key for key in os.environ if key.upper().startswith("TRIALWATCH_")]:
        del os.environ[key]


@pytest.fixture(autouse=True)
def _no_slip_in_a_built_in_kind():
    """Pages fall back to the general form, which would hide the fault from a test that only opens them."""
    slipped = []

    def note(record):
        _, kind, _ = record.args
        if kind in KINDS and KINDS.build_of(kind).package is None:
            slipped.append(record.getMessage())
        return True

    slips.log.addFilter(note)
    yield
    slips.log.removeFilter(note)
    assert not slipped


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def redis():
    with closing(Redis()) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    if request.param != "postgresql":
        return None
    server = request.getfixturevalue("postgres")
    return server.new_database() if request.node.nodeid.startswith(RESTORING) else server.migrated_database()


@pytest.fixture
def mailbox():
    with closing(Mailbox()) as server:
        yield server


@pytest.fixture
def webhooks():
    with closing(Webhooks()) as server:
        yield server


@pytest.fixture
def harness(tmp_path, database_url, mailbox):
    with closing(Harness(tmp_path, database_url=database_url, smtp_url=mailbox.url)) as harness:
        yield harness
