"""Spreads a study over Celery workers. They take no other task, so that a study can never delay an alert."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from celery import Celery
from celery.exceptions import TimeoutError as NoAnswer
from celery.result import AsyncResult
from kombu.exceptions import OperationalError
from pydantic import TypeAdapter
from redis import RedisError

from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.problems import InvalidInput
from trialwatch.simulation.batches import Batch, started_ahead
from trialwatch.simulation.players import Player, StudyPlan
from trialwatch.simulation.tallies import Tally
from trialwatch.worker.queues import celery_app, qualified

QUEUE = qualified("simulate")

_TALLIES = TypeAdapter(list[Tally])
_BUILD = f"trialwatch {SOFTWARE_VERSION} on NumPy {np.__version__}"  # a seed's numbers depend on both
_AHEAD, _SENDINGS = 128, 3
_PATIENCE = 60  # seconds, for a batch that takes a few
_LIVE_IS_SLOWER = 5  # its batch is at least one whole trial, however large


class StudyFailed(Exception):
    pass


def simulation_app(broker_url: str) -> Celery:
    app = celery_app(broker_url)
    app.conf.update(
        result_backend=broker_url,
        redis_backend_use_ssl=app.conf.broker_use_ssl,
        result_expires=3600,
        result_backend_transport_options={"retry_policy": {"max_retries": 3}},
        task_ignore_result=False,
        worker_prefetch_multiplier=1,
    )
    app.task(_play, name=QUEUE, shared=False)
    return app


def on_workers(broker_url: str, protocol_text: str, patience: float = _PATIENCE) -> Player:
    def player(plan: StudyPlan, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Tally]]]:
        @cache
        def slowness(scenario: int) -> int:
            return 1 if plan.method(scenario).fast_path else _LIVE_IS_SLOWER

        def send(batch: Batch) -> AsyncResult:
            given = [protocol_text, json.dumps(plan.scenarios[batch.scenario]), batch.seed, batch.index, batch.trials]
            given.append(plan.fast_path)
            return app.send_task(QUEUE, given, queue=QUEUE, expires=3600)

        with simulation_app(broker_url) as app:
            try:
                for batch, sent in started_ahead(send, batches, _AHEAD):
                    yield batch, _tallies(sent, partial(send, batch), patience * slowness(batch.scenario))
            except (OperationalError, RedisError, RuntimeError) as error:
                raise StudyFailed(f"Redis cannot be reached ({type(error).__name__})") from None

    return player


def _tallies(sent: AsyncResult, send_again: Callable[[], AsyncResult], patience: float) -> list[Tally]:
    """A batch dies with its worker. Played again, it gives the same numbers."""
    for sending in range(_SENDINGS):
        sent = send_again() if sending else sent
        try:
            answer = sent.get(timeout=patience, propagate=False)
        except NoAnswer:
            continue
        finally:
            sent.forget()
        if isinstance(answer, dict):
            if answer["build"] != _BUILD:
                raise StudyFailed(f"a worker runs {answer['build']}, and this is {_BUILD}; install the same on both")
            if "refusal" in answer:
                raise InvalidInput(answer["refusal"])
            return _TALLIES.validate_python(answer["tallies"])
    raise StudyFailed("no worker has played a batch; start one with `trialwatch worker --queue simulate`")


def _play(protocol_text: str, scenario: str, seed: int, index: int, trials: int, fast_path: bool) -> dict[str, Any]:
    try:
        tallies = _plan(protocol_text, scenario, fast_path).play(Batch(0, seed, index, trials))
    except InvalidInput as error:  # such as a kind of rule that is not installed here
        return {"build": _BUILD, "refusal": f"on a worker, {error}"}
    return {"build": _BUILD, "tallies": _TALLIES.dump_python(tallies, mode="json")}


@lru_cache(maxsize=2)
def _plan(protocol_text: str, scenario: str, fast_path: bool) -> StudyPlan:
    return StudyPlan(load_protocol(protocol_text), [json.loads(scenario)], fast_path)
