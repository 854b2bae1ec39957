"""Run the API, a worker and the scheduler together."""

from contextlib import ExitStack

from trialwatch.cli.options import DataDir, Host, Port
from trialwatch.cli.output import say
from trialwatch.cli.runtime.web import answer_requests, listen, url_of
from trialwatch.cli.runtime.wiring import announce_mail, open_service, process_settings
from trialwatch.worker.embedded import embedded_broker
from trialwatch.worker.monitoring.monitor import monitoring
from trialwatch.worker.scheduler import scheduler_thread
from trialwatch.worker.streams import stream_thread
from trialwatch.worker.tasks import worker_thread


def command(data_dir: DataDir = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    with ExitStack() as running:
        listener = running.enter_context(listen(host, port))
        settings = process_settings(data_dir)
        if "public_url" not in settings.model_fields_set:
            settings = settings.model_copy(update={"public_url": url_of(listener)})
        broker = (
            settings.redis_url.get_secret_value() if settings.redis_url else running.enter_context(embedded_broker())
        )
        service = running.enter_context(open_service(settings, broker, migrate=True))
        running.enter_context(worker_thread(service, broker))
        vitals = running.enter_context(monitoring(service, broker))
        running.enter_context(scheduler_thread(service, vitals.note_sweep))
        running.enter_context(stream_thread(service))
        say(f"Database: {'PostgreSQL' if settings.database_url else f'SQLite in {settings.data_dir}'}.")
        say(f"Broker: {'Redis' if settings.redis_url else 'embedded'}.")
        announce_mail(settings)
        answer_requests(service, listener)
