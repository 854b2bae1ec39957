"""The Celery worker, as a process of its own or as a thread inside `serve`."""

import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from celery import Celery
from celery.concurrency.prefork import TaskPool
from celery.signals import worker_process_init, worker_process_shutdown
from celery.worker import state

from trialwatch.operations.core.service import Service
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.worker.clerk import Clerk
from trialwatch.worker.monitoring.roll_call import answer_roll_calls
from trialwatch.worker.monitoring.watchdog import watched
from trialwatch.worker.queues import celery_app, qualified

# Delivery mostly waits on the network, and a dead address holds one thread until it times out.
THREADS = 32
# With these on, a worker can go deaf after Redis restarts.
_ALONE = {"without_heartbeat": True, "without_mingle": True, "without_gossip": True}


class _Forks(TaskPool):  # type: ignore[misc]
    def did_start_ok(self) -> bool:
        """Celery gives up if a child died before Redis first answered. It is replaced then as at any other time."""
        return True


class _Clerks:
    """Fits have a clerk to themselves, in every kind of worker, so that no report waits for one."""

    def __init__(self, service: Service, *, has_urgent_work: bool) -> None:
        self._service, self._has_urgent_work = service, has_urgent_work
        self._fits, self._others = (Clerk(partial(HANDLERS["duty"], service)) for _ in range(2))

    def handle(self, task: str, subject: str) -> None:
        if task != "duty":
            self._others.note_urgent_work()
            self._fits.note_urgent_work()
            HANDLERS[task](self._service, subject)
        elif subject.endswith(" fit"):
            self._fits.take(subject)
        elif self._has_urgent_work:
            self._others.take(subject)
        else:
            HANDLERS[task](self._service, subject)

    def close(self) -> None:
        self._service.stopping.set()
        self._fits.close()
        self._others.close()
        self._service.stopping.clear()


def worker_app(service: Service, broker_url: str, tasks: Collection[str], clerks: _Clerks) -> Celery:
    app = celery_app(broker_url, socket_timeout=5, socket_connect_timeout=5)  # or a frozen Redis would hang a shutdown
    app.set_default()  # pools look tasks up on the default app, and drop in silence those that it lacks
    for name in tasks:
        app.task(_task(name, clerks), name=qualified(name), shared=False)
    answer_roll_calls(app, service)
    return app


def _task(name: str, clerks: _Clerks) -> Callable[[str], None]:
    def task(subject: str) -> None:
        if state.should_stop is None:  # or it was fetched ahead, and the sweeper will wake someone else
            clerks.handle(name, subject)

    return task


def run_worker(service: Service, broker_url: str, tasks: Sequence[str], concurrency: int | None) -> int:
    """Work until told to stop. A worker that only delivers gets threads; any other, forked processes."""
    worker_process_init.connect(lambda **_: service.database.forget_connections(), weak=False)
    clerks = _Clerks(service, has_urgent_work=len(tasks) > 1)
    worker_process_shutdown.connect(lambda **_: clerks.close(), weak=False)
    if list(tasks) == ["duty"]:
        os.nice(19)  # on a shared machine, reports get only the processor time that nothing else wants
    pool, default = ("threads", THREADS) if list(tasks) == ["deliver"] else ("prefork", 4)
    queues = [qualified(task) for task in tasks]
    app = worker_app(service, broker_url, tasks, clerks)
    return work_on(app, queues, pool, concurrency or default)


def work_on(app: Celery, queues: Sequence[str], pool: str, concurrency: int | None) -> int:
    app.set_default()
    kind = _Forks if pool == "prefork" else pool
    worker = app.Worker(pool=kind, concurrency=concurrency, queues=queues, loglevel="WARNING", quiet=True, **_ALONE)
    with watched(worker):
        worker.start()
    return int(worker.exitcode or 0)


@contextmanager
def worker_thread(service: Service, broker_url: str) -> Iterator[None]:
    clerks = _Clerks(service, has_urgent_work=True)
    app, queues = worker_app(service, broker_url, HANDLERS, clerks), [qualified(task) for task in HANDLERS]
    worker = app.WorkController(pool="threads", concurrency=THREADS, queues=queues, **_ALONE)
    stopping = threading.Event()

    def work() -> None:
        try:
            with watched(worker):
                worker.start()
        finally:
            if not stopping.is_set():  # an API with no worker behind it would look healthy and watch nothing
                os.kill(os.getpid(), signal.SIGTERM)

    thread = threading.Thread(target=work, name="worker", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        state.should_stop = 0
        thread.join(timeout=30)
        clerks.close()
        state.should_stop = None
        app.close()
