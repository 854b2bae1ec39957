"""The JSON routes and the console, as one application on one port."""

from collections.abc import Callable

from fastapi import FastAPI
from fastapi.responses import RedirectResponse

from trialwatch.api.app import create_app
from trialwatch.console.app import create_console
from trialwatch.operations.core.links import CONSOLE
from trialwatch.operations.core.service import Service


def web_app(service: Service, stopping: Callable[[], bool] = lambda: False) -> FastAPI:
    app = create_app(service, stopping)
    app.mount(CONSOLE, create_console(service))

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse(f"{CONSOLE}/")

    return app
