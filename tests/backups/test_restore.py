import gzip
import json
import stat
from contextlib import closing
from hashlib import sha256

import pytest
from sqlalchemy import inspect

from support.copies import differences, rows_in
from support.harness import Harness
from support.trials import Events, two_arms
from trialwatch.ledger.backup_file import BadBackup
from trialwatch.ledger.checkpoints import Checkpoint
from trialwatch.ledger.verification import Broken, verify
from trialwatch.operations.audit.kept_checkpoints import kept_notes
from trialwatch.operations.backups import taking
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.backups.taking import take_backup
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.trail_wording import describe
from trialwatch.storage.snapshots import Unfit


def tables_in(service):
    with service.database.reading() as session:
        return inspect(session.connection()).get_table_names()


def rewritten(backup, change):
    """The backup with its lines changed, and its checksums made good."""
    lines = list(map(json.loads, gzip.decompress(backup).splitlines()))[:-1]
    change(lines)
    body = b"".join(json.dumps(line, separators=(",", ":")).encode() + b"\n" for line in lines)
    return gzip.compress(body + b'{"sha256":"%b"}\n' % sha256(body).hexdigest().encode(), 1)


def drop_entry_20(lines):
    page = next(line for line in lines if line.get("table") == "entry")
    page["rows"] = [row for row in page["rows"] if row[page["columns"].index("seq")] != 20]


@pytest.mark.slow
def test_a_restore_brings_back_every_row_and_the_trial_goes_on(lived_in, service_on, goes_on, database_url, tmp_path):
    service = service_on(tmp_path / "new", database_url)
    (arrived,) = restore_backup(service, lived_in.backup, Consent(), "The disk failed").trials
    changed, added = differences(lived_in.rows, rows_in(service))
    assert changed - {"duty"} == {"head", "console_session"}  # a check of the log falls due, unless one already is
    assert added - {"duty"} == {"head", "entry", "inbox", "delivery", "chase"}
    assert (arrived.entries, arrived.fault, arrived.lost_checkpoint) == (lived_in.rows["entry"].total(), None, None)
    assert kept_notes(service.settings) == {"walked": (lived_in.folder / "checkpoints" / "walked.txt").read_text()}

    _, trial = goes_on(service.settings)
    (entry,) = trial.logged("restore")
    assert entry["seq"] == entry["data"]["through_entry"] + 1 == arrived.entries + 1
    assert entry["data"]["sha256"] == sha256(lived_in.backup.read_bytes()).hexdigest()
    assert describe(entry).startswith("The database was restored from a backup taken at")
    assert describe(entry).endswith("The disk failed.")
    told = {role: [it["topic"] for it in trial.items("alerts", role)] for role in ("statistician", "dsmb", "sponsor")}
    assert [topics.count("restored") for topics in told.values()] == [1, 1, 0]


@pytest.mark.slow
def test_a_backup_from_postgresql_holds_the_same_as_one_from_sqlite(lived_in, service_on, postgres, tmp_path):
    there, back = service_on(tmp_path / "there", postgres.new_database()), service_on(tmp_path / "back")
    there.database.migrate()  # as a deployment does before anything else
    restore_backup(there, lived_in.backup, Consent())
    take_backup(there, tmp_path / "tuesday.backup")
    restore_backup(back, tmp_path / "tuesday.backup", Consent())
    assert differences(rows_in(there), rows_in(back))[0] <= {"head", "duty"}


@pytest.mark.slow
def test_a_backup_is_of_one_moment_however_the_trial_goes_on(harness, service_on, tmp_path, monkeypatch):
    trial, events, write = harness.trial(two_arms()), Events(), taking.write_backup

    def enrol():
        events.enrol(arm="drug")
        trial.post(events[-1:])
        trial.status()

    def busy(pages):
        for page in pages:
            yield page
            enrol()

    enrol()
    before = rows_in(harness.service)
    monkeypatch.setattr(taking, "write_backup", lambda file, label, pages: write(file, label, busy(pages)))
    assert take_backup(harness.service, tmp_path / "busy.backup") == sum(rows.total() for rows in before.values())
    assert trial.status()["enrolled"] > 5
    service = service_on(tmp_path / "new", key=harness.settings.key_file)
    restore_backup(service, tmp_path / "busy.backup", Consent())
    assert differences(before, rows_in(service))[0] <= {"head", "duty"}


def test_a_backup_is_private_and_holds_no_signing_key(lived_in):
    assert stat.S_IMODE(lived_in.backup.stat().st_mode) == 0o600
    assert lived_in.key.read_bytes().splitlines()[1] not in gzip.decompress(lived_in.backup.read_bytes())


def test_a_backup_that_fails_leaves_no_file(service_on, old_folder, tmp_path, monkeypatch):
    def fill_the_disk(file, *_):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(taking, "write_backup", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        take_backup(service_on(old_folder), tmp_path / "full.backup")
    assert list(tmp_path.iterdir()) == [old_folder]


@pytest.mark.parametrize(
    ("spoil", "refusal"),
    [
        (lambda it: b"", "not a file that"),
        (gzip.decompress, "not a file that"),
        (lambda it: gzip.compress(b"-- PostgreSQL database dump\n"), "not a file that"),
        (lambda it: it[:12], "cut short"),
        (lambda it: it[: len(it) // 2], "cut short"),
        (lambda it: it[:-1], "cut short"),
        (lambda it: gzip.compress(gzip.decompress(it).rpartition(b'{"sha256"')[0], 1), "cut short"),
        (lambda it: it[:9000] + bytes([it[9000] ^ 1]) + it[9001:], "damaged"),
        (lambda it: it + b"more", "damaged"),
        (lambda it: gzip.compress(gzip.decompress(it).replace(b"The dsmb", b"The DSMB"), 1), "its checksum"),
        (lambda it: rewritten(it, lambda lines: lines[0].update(trialwatch_backup=2)), "format 2, which a newer"),
        (lambda it: rewritten(it, lambda lines: lines[0].update(revision="0999")), "revision 0999, which a newer"),
        (lambda it: rewritten(it, lambda lines: lines[-1].update(table="elsewhere")), "cannot be read"),
    ],
)
def test_a_bad_backup_is_refused_by_name(lived_in, service_on, tmp_path, spoil, refusal):
    (tmp_path / "bad").write_bytes(spoil(lived_in.backup.read_bytes()))
    service = service_on(tmp_path)
    with pytest.raises(BadBackup, match=refusal):
        restore_backup(service, tmp_path / "bad", Consent())
    assert tables_in(service) == []


@pytest.mark.slow
def test_a_broken_chain_undoes_the_whole_restore_unless_it_is_accepted(lived_in, service_on, database_url, tmp_path):
    (tmp_path / "bad").write_bytes(rewritten(lived_in.backup.read_bytes(), drop_entry_20))
    service = service_on(tmp_path, database_url)
    with pytest.raises(InvalidInput, match="trial walked fails its check: entry 20: it is missing"):
        restore_backup(service, tmp_path / "bad", Consent(damaged=["another"]))
    assert (tables_in(service), kept_notes(service.settings)) == ([], {})
    restore_backup(service, tmp_path / "bad", Consent(damaged=["walked"]))
    with service.reading("walked") as log:
        assert log.latest("restore").content()["data"]["fault"] == "entry 20: it is missing"


def test_a_database_with_anything_in_it_is_left_alone(lived_in, harness):
    harness.trial(two_arms())
    before = rows_in(harness.service)
    with pytest.raises(Unfit, match="not empty"):
        restore_backup(harness.service, lived_in.backup, Consent(new_key=True))
    assert rows_in(harness.service) == before


@pytest.mark.slow
def test_another_signing_key_needs_consent(lived_in, service_on, tmp_path):
    service = service_on(tmp_path, key=None)
    with pytest.raises(InvalidInput, match="is missing") as refusal:
        restore_backup(service, lived_in.backup, Consent())
    assert lived_in.world.trial.public_key in str(refusal.value)
    assert not service.settings.key_file.exists()
    assert str(service.signer.verifier) != lived_in.world.trial.public_key
    with pytest.raises(InvalidInput, match="holds another key"):
        restore_backup(service, lived_in.backup, Consent())
    assert restore_backup(service, lived_in.backup, Consent(new_key=True)).trials


@pytest.mark.slow
def test_a_checkpoint_of_lost_entries_goes_into_the_log_and_checkpoints_resume(
    lived_in, old_folder, service_on, goes_on
):
    with closing(Harness(old_folder)) as harness:
        harness.now = lived_in.now
        harness.wait(days=2)
    later = kept_notes(harness.settings)["walked"]
    harness.settings.sqlite_file.unlink()
    service = service_on(old_folder)
    restore_backup(service, lived_in.backup, Consent())
    _, trial = goes_on(service.settings)
    assert trial.logged("restore")[0]["data"]["lost_checkpoint"] == later
    with pytest.raises(Broken, match=r"(rewritten|restored from an old backup)\. Entry \d+ is a `restore` entry"):
        verify(trial.export().splitlines(), earlier=Checkpoint.parse(later))
