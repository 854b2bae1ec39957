"""Run the API alone, on PostgreSQL and Redis."""

from trialwatch.cli.options import DataDir, Host, Port
from trialwatch.cli.runtime.web import answer_requests, listen
from trialwatch.cli.runtime.wiring import open_service, settings_and_broker


def command(data_dir: DataDir = None, host: Host = "127.0.0.1", port: Port = 8000) -> None:
    with listen(host, port) as listener, open_service(*settings_and_broker(data_dir)) as service:
        answer_requests(service, listener)
