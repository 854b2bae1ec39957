"""Move the SQLite database to TRIALWATCH_DATABASE_URL.

Stop the service first. Afterwards the SQLite file refuses every write.
"""

from trialwatch.cli.backups import Damaged, NewKey, Reason, say_trials, working_on
from trialwatch.cli.options import DataDir, valid_text
from trialwatch.cli.output import say
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.moving import move_to_postgresql
from trialwatch.operations.core.settings import Settings


def command(
    data_dir: DataDir = None, reason: Reason = None, new_key: NewKey = False, accept_damaged: Damaged = None
) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with working_on(settings, "Moving") as service:
        rows, trials = move_to_postgresql(
            service, Consent(new_key, accept_damaged or ()), reason and valid_text(reason)
        )
    say(f"Moved {rows:,} rows to PostgreSQL.")
    say_trials(trials)
    say(
        f"{settings.sqlite_file} now refuses every write. "
        "Start the service with the same data folder, and with TRIALWATCH_DATABASE_URL set."
    )
