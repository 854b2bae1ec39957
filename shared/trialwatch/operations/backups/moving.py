"""Moves an installation from SQLite to PostgreSQL. Every row goes as it is, so every hash stays."""

from contextlib import closing

from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.ledger.entries import Draft
from trialwatch.operations.audit.kept_checkpoints import kept_note
from trialwatch.operations.backups.arrival import Arrived, Consent, check_key, check_trial, within
from trialwatch.operations.core.service import Service
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.database import Database
from trialwatch.storage.retirement import is_in_use, retiring
from trialwatch.storage.snapshots import claim_empty, fill, snapshot_of


def move_to_postgresql(service: Service, consent: Consent, reason: str | None = None) -> tuple[int, list[Arrived]]:
    """From the SQLite file in the data folder to the service's own database. Returns the number of rows, too."""
    settings, path = service.settings, service.settings.sqlite_file
    if service.database.is_sqlite:
        raise InvalidInput("set TRIALWATCH_DATABASE_URL to the empty PostgreSQL database that is to take the data")
    if not path.is_file():
        raise InvalidInput(f"there is no database at {path}; name its folder with --data-dir")
    if is_in_use(path):
        raise InvalidInput(f"{path} is in use; stop the service first")
    old = Database(settings.model_copy(update={"database_url": None}).database)
    # The retirement begins once the new database is known to be empty, and a failed copy undoes it.
    # A failed commit does not, because the server may have carried it out.
    with closing(old), claim_empty(service.database) as connection, retiring(old):
        with snapshot_of(old) as snapshot:
            rows = fill(connection, snapshot)
        confined = within(service, connection)
        check_key(confined, None, consent)
        trials = [check_trial(confined, trial, kept_note(settings, trial), consent) for trial in confined.trials()]
        for arrived in trials:
            data = {"through_entry": arrived.entries, "software_version": SOFTWARE_VERSION, "fault": arrived.fault}
            with confined.writing(arrived.trial) as transaction:
                transaction.append([Draft("database_moved", data=data, reason=reason)])
    return rows, trials
