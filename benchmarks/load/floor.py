"""The least that a service on this stack can do: a bare FastAPI route that commits one INSERT.

It is as durable as trialwatch, and runs on the same server and broker. Usage: floor.py {api,worker,serve} PORT
"""

import sys
import threading
from contextlib import ExitStack

import uvicorn
from fastapi import FastAPI
from sqlalchemy import event, make_url
from sqlmodel import Field, Session, SQLModel, create_engine

from trialwatch.operations.core.settings import Settings
from trialwatch.worker.embedded import embedded_broker
from trialwatch.worker.queues import celery_app

ALONE = {"without_heartbeat": True, "without_mingle": True, "without_gossip": True}


class Posted(SQLModel):
    participant: str


class Row(SQLModel, table=True):
    __tablename__ = "floor"

    id: int | None = Field(default=None, primary_key=True)
    participant: str


def engine_for(settings):
    url = make_url(settings.database)
    if url.get_backend_name() != "sqlite":
        return create_engine(url.set(drivername="postgresql+psycopg"))
    settings.data_dir.mkdir(exist_ok=True)
    engine = create_engine(url, pool_size=1, max_overflow=0)
    pragmas = "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL"
    event.listen(engine, "connect", lambda connection, _: connection.executescript(pragmas))
    return engine


def run(role, port, broker, engine):
    app, queue = FastAPI(), celery_app(broker)
    queue.set_default()

    def insert(participant):
        with Session(engine) as session:
            session.add(Row(participant=participant))
            session.commit()

    task = queue.task(insert, name="insert")

    @app.post("/insert", status_code=202)
    def plain(posted: Posted):
        insert(posted.participant)

    @app.post("/through-celery", status_code=202)
    def through_celery(posted: Posted):
        insert(posted.participant)
        task.delay(posted.participant)

    @app.get("/readyz")
    def ready():
        SQLModel.metadata.create_all(engine)

    if role == "worker":
        queue.Worker(pool="prefork", concurrency=4, quiet=True, **ALONE).start()
        return
    if role == "serve":
        threading.Thread(target=queue.WorkController(pool="threads", concurrency=4, **ALONE).start, daemon=True).start()
    uvicorn.run(app, port=port, access_log=False)


if __name__ == "__main__":
    with ExitStack() as running:
        settings = Settings.from_environment()
        broker = settings.broker if settings.redis_url else running.enter_context(embedded_broker())
        run(sys.argv[1], int(sys.argv[2]), broker, engine_for(settings))
