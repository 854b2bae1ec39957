"""`trialwatch migrate --dry-run`."""

from contextlib import closing

from trialwatch.cli.output import say, say_lines
from trialwatch.ledger.schema import revision_of
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.operations.engine.upgrading import Forecast, forecasts
from trialwatch.protocol.problems import InvalidInput


def preview_upgrade(settings: Settings) -> None:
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
        parts.append("the latest look's figures would be restated")
    if forecast.alerted:
        parts.append(f"alerts would go to: {', '.join(forecast.alerted)}")
    return f"{'; '.join(parts)}."
