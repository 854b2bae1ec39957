"""Puts the console together."""

from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from trialwatch.console.errors import answer_with_pages
from trialwatch.console.forms import refuse_forgeries
from trialwatch.console.pages import ROUTERS
from trialwatch.console.protection import Protection
from trialwatch.operations.core.service import Service


def create_console(service: Service) -> FastAPI:
    # Every route depends on the check for forgery, so that a new form cannot forget it.
    console = FastAPI(openapi_url=None, dependencies=[Depends(refuse_forgeries)])
    console.state.service = service
    for router in ROUTERS:
        console.include_router(router)
    console.mount("/static", StaticFiles(packages=[("trialwatch.console", "static")]))
    console.add_middleware(Protection, https=service.settings.public_url.startswith("https:"))
    answer_with_pages(console)
    return console
