"""Run the sweeper alone, on PostgreSQL and Redis."""

import signal
import threading

from trialwatch.cli.options import DataDir
from trialwatch.cli.output import say
from trialwatch.cli.runtime.wiring import open_service, settings_and_broker
from trialwatch.worker.monitoring.monitor import monitoring
from trialwatch.worker.scheduler import run_scheduler
from trialwatch.worker.streams import stream_thread


def command(data_dir: DataDir = None) -> None:
    stop = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stop.set())
    settings, broker = settings_and_broker(data_dir)
    with open_service(settings, broker) as service, monitoring(service, broker) as vitals, stream_thread(service):
        say("Sweeping, and reading streams." if service.settings.stream_url else "Sweeping.")
        run_scheduler(service, stop, vitals.note_sweep)
