"""The JSON routes and the console, served as one application on one port."""

import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from fastapi import FastAPI
from fastapi.responses import RedirectResponse

from trialwatch.api.app import create_app
from trialwatch.cli.output import say
from trialwatch.cli.runtime.wiring import spare_the_collector
from trialwatch.console.app import create_console
from trialwatch.operations.core.access import first_admin_token
from trialwatch.operations.core.links import CONSOLE
from trialwatch.operations.core.service import Service
from trialwatch.protocol.problems import InvalidInput


def web_app(service: Service, stopping: Callable[[], bool] = lambda: False) -> FastAPI:
    app = create_app(service, stopping)
    app.mount(CONSOLE, create_console(service))

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse(f"{CONSOLE}/")

    return app


def answer_requests(service: Service, listener: socket.socket) -> None:
    say(f"Public key: {service.signer.verifier}")
    if token := first_admin_token(service):
        say(f"Admin token, shown only this once: {token}")
    say(f"Listening on {url_of(listener)}")
    # Uvicorn raises the signal again once it has stopped. Exiting by exception lets the workers finish too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # No access log: a query string can name a participant.
    app = web_app(service, stopping=lambda: server.should_exit)
    server: uvicorn.Server = uvicorn.Server(
        uvicorn.Config(app, access_log=False, log_config=None, timeout_graceful_shutdown=20)
    )
    spare_the_collector()  # now with the routes
    # A request gives up the interpreter at every query, and beside an import would wait 5 ms each time to get it back.
    sys.setswitchinterval(0.001)
    with suppress(KeyboardInterrupt):
        server.run([listener])


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except (OSError, TypeError) as error:
        raise InvalidInput(f"cannot listen on {host} port {port} ({error}); choose another --host or --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it, and answer 40 ms sooner
    return listener


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
