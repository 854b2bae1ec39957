"""Create or upgrade the database's tables."""

from contextlib import closing
from typing import Annotated

from typer import Option

from trialwatch.cli.options import DataDir
from trialwatch.cli.output import Failed, say, say_lines
from trialwatch.cli.runtime.wiring import prepare_database, process_settings
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.operations.engine.upgrading import Forecast, forecasts
from trialwatch.protocol.problems import InvalidInput
from trialwatch.storage.database import Database
from trialwatch.storage.schema import revision_of


def command(
    data_dir: DataDir = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Change nothing, and say which trials this release's corrections would touch.")
    ] = False,
) -> None:
    settings = process_settings(data_dir)
    if dry_run:
        _preview_upgrade(settings)
        return
    owner = settings.owner_database_url
    if owner and not settings.database_url:
        raise InvalidInput("TRIALWATCH_OWNER_DATABASE_URL goes with TRIALWATCH_DATABASE_URL; set that too")
    with closing(Database(owner.get_secret_value() if owner else settings.database)) as database:
        prepare_database(database, migrate=True)
        say("The database is up to date.")
        if owner:
            _provide_role(database, str(settings.database))


def _provide_role(owner: Database, service_url: str) -> None:
    from trialwatch.storage.roles import UnfitRole, provide_service_role

    try:
        say(f"The role {provide_service_role(owner, service_url)} may add to the log, and cannot alter it.")
    except UnfitRole as error:
        raise Failed(f"TRIALWATCH_DATABASE_URL: {error}") from None


def _preview_upgrade(settings: Settings) -> None:
    if not settings.database_url and not settings.sqlite_file.exists():
        raise InvalidInput(f"there is no database in {settings.data_dir}; give --data-dir or TRIALWATCH_DATABASE_URL")
    service, trials, touched = Service(settings, lambda _: None), 0, 0
    with closing(service.database):
        with service.database.reading() as session:
            if revision_of(session.connection()) is None:
                raise InvalidInput("this database holds no trials; check TRIALWATCH_DATABASE_URL")
        for forecast in forecasts(service):
            trials, touched = trials + 1, touched + forecast.touched
            say_lines([f"{forecast.trial}: {_in_words(forecast)}"])
    say(f"This release's corrections would touch {touched:,} of {trials:,} trials. Nothing has been changed.")
    if touched:
        say("For the details, a trial's statistician can run `trialwatch verify --recompute` on its export.")


def _in_words(forecast: Forecast) -> str:
    if forecast.fault:
        return f"its log could not be followed ({forecast.fault}); check it with `trialwatch verify --recompute`."
    parts = ["a verdict would change, or a new one be given" if forecast.decides else "no verdict would change"]
    if forecast.holds:
        parts.append("enrolment would be held")
    if forecast.restates and not forecast.decides:
        parts.append("the latest interim analysis's figures would be restated")
    if forecast.alerted:
        parts.append(f"alerts would go to: {', '.join(forecast.alerted)}")
    return f"{'; '.join(parts)}."
