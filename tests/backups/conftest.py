import shutil
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from support.api import TrialApi
from support.copies import bare_service, rows_in
from support.harness import Harness
from support.trials import Events
from support.walk import World
from trialwatch.ledger.checkpoints import Checkpoint, VerifierKey
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.backups.taking import take_backup


@pytest.fixture(scope="session")
def lived_in(tmp_path_factory):
    """A stopped SQLite installation in which a little of everything has happened, with an alert still to be sent."""
    folder = tmp_path_factory.mktemp("lived-in")
    with closing(Harness(folder)) as harness:
        world = World(harness, lambda index: index % 2 == 1)
        export = world.trial.export().splitlines()
        (request,) = world.trial.items("erasures")
        world.people["dsmb"].signed_call(f"erasures/{request['id']}/order", {"reason": "Checked"})
        event = {"id": "unsent", "type": "adverse_event", "participant": "P7", "occurred_at": "2025-01-02T00:00:00Z"}
        world.trial.post([event | {"term": "Fall \u2028 \N{SNOWMAN}", "serious": True}])
        harness.queue[:] = [it for it in harness.queue if it.task == "evaluate"]
        harness.service.wake = lambda _: None
        harness.work()
        take_backup(harness.service, backup := tmp_path_factory.mktemp("backups") / "monday.backup")
        return SimpleNamespace(
            folder=folder,
            key=harness.settings.key_file,
            now=harness.now,
            world=world,
            export=export,
            backup=backup,
            rows=rows_in(harness.service),
        )


@pytest.fixture
def old_folder(lived_in, tmp_path):
    return shutil.copytree(lived_in.folder, tmp_path / "old")


@pytest.fixture
def service_on(lived_in):
    """Makes a service on a folder and a database, without migrating it."""
    with ExitStack() as made:

        def make(folder, database_url=None, key=lived_in.key):
            service = bare_service(folder, database_url, key=key, now=lived_in.now)
            made.callback(service.database.close)
            return service

        yield make


@pytest.fixture
def goes_on(lived_in, mailbox):
    """Starts the service on a copy, checks all that must still work there, and gives the trial."""
    with ExitStack() as running:

        def start(settings):
            harness = Harness(settings.data_dir, database_url=settings.database_url, smtp_url=mailbox.url)
            running.enter_context(closing(harness))
            harness.now = lived_in.now
            trial = TrialApi.existing(harness, lived_in.world.trial.id, lived_in.world.trial.tokens)
            harness.wait(seconds=1)
            (unsent,) = [it["data"]["id"] for it in trial.logged("alert") if "unsent" in str(it["data"]["about"])]
            assert any(unsent in mail.get_body(("plain",)).get_content() for mail in mailbox.mail)

            events = Events()
            events.add("enrolment", "P42", id="afterwards", arm="drug", site="02", baseline={"age": 60})
            trial.post([*lived_in.world.events, *events])
            assert trial.status()["enrolled"] == 41
            trial.must(202, "POST", "log-checks", "statistician")
            assert {it["data"]["passed"] for it in trial.logged("log_check")} == {True}

            export, keys = trial.export().splitlines(), [VerifierKey.parse(lived_in.world.trial.public_key)]
            assert len(verify(export, keys, Export(lived_in.export)).erased) == 1
            for checkpoint in trial.items("checkpoints"):
                assert verify(export, keys, Checkpoint.parse(checkpoint["note"])).earlier.key_is_trusted
            return harness, trial

        yield start
