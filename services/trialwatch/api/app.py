"""Puts the HTTP application together."""

from collections.abc import Callable
from typing import Any

from fastapi import FastAPI, HTTPException
from fastapi_offline import FastAPIOffline

from trialwatch.api import openapi
from trialwatch.api.problems import answer_with_problems
from trialwatch.api.rate_limits import LimitEachToken
from trialwatch.api.requests import DrainBeforeRefusing
from trialwatch.api.routes import router
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.operations.core.service import Service


def create_app(service: Service, stopping: Callable[[], bool] = lambda: False) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="trialwatch",
        version=SOFTWARE_VERSION,
        summary="Conducts a clinical trial by its own rules, and keeps the log that proves it.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},  # the default sends the schema to an outside site
    )
    app.state.service, app.state.stopping = service, stopping
    app.include_router(router)
    app.add_middleware(LimitEachToken)
    app.add_middleware(DrainBeforeRefusing)
    answer_with_problems(app)

    @app.get("/healthz", tags=["Operate"])
    async def alive() -> dict[str, bool]:
        """200 while this process answers, whether or not the database does."""
        return {"alive": True}

    @app.get("/readyz", tags=["Operate"])
    def ready() -> dict[str, bool]:
        """200 once events can be stored. Redis is not needed for that."""
        if not service.database.is_migrated():
            raise HTTPException(503, "The database has not been migrated; run `trialwatch migrate`.")
        return {"ready": True}

    describe = app.openapi

    def describe_with_bodies() -> dict[str, Any]:
        description = describe()
        description["components"]["schemas"].update(openapi.SCHEMAS)
        return description

    app.openapi = describe_with_bodies  # type: ignore[method-assign]
    return app
