"""Load a backup into an empty database, and check every log."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from trialwatch.cli.backups import Damaged, NewKey, Reason, say_trials, working_on
from trialwatch.cli.options import DataDir, valid_text
from trialwatch.cli.output import blaming, say
from trialwatch.ledger.backup_file import BadBackup
from trialwatch.operations.backups.arrival import Consent
from trialwatch.operations.backups.restoring import restore_backup
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.wording import when


def command(
    file: Annotated[Path, Argument(help="What `trialwatch backup` wrote.")],
    data_dir: DataDir = None,
    reason: Reason = None,
    new_key: NewKey = False,
    accept_damaged: Damaged = None,
) -> None:
    settings = Settings.from_environment(data_dir=data_dir)
    with blaming(file):
        if not file.is_file():
            raise InvalidInput("there is no such file")
    with blaming(settings.data_dir):
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with working_on(settings, "Restoring") as service:
        try:
            restored = restore_backup(
                service, file, Consent(new_key, accept_damaged or ()), reason and valid_text(reason)
            )
        except BadBackup as error:
            raise InvalidInput(f"{file}: {error}") from None
    say(f"Restored {restored.rows:,} rows, as they were at {when(restored.label.taken_at)}.")
    say_trials(restored.trials)
    say(
        "Whatever was recorded later is missing, and must be put back before sites rely on the service. "
        "Once it starts, each trial's statistician and DSMB are alerted. Unless a trial has been closed, its sites "
        "are too, and enrolment is on hold until its DSMB resumes it."
    )
