"""Redis, and the workers behind it."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from redis import AuthenticationError, RedisError, ResponseError

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.operations.core.settings import Settings
from trialwatch.worker.broker import connect_to_broker
from trialwatch.worker.monitoring.roll_call import RollCall


def check_queues(settings: Settings, wait_seconds: float) -> Iterator[Finding]:
    if settings.redis_url is None:
        yield fine("No Redis is set, so only `trialwatch serve` can run. Its own broker and worker were not tried.")
    elif isinstance(info := _info(settings.broker, "TRIALWATCH_REDIS_URL"), Finding):
        yield info
    else:
        yield fine("Redis answers.")
        yield from _workers(settings.broker, wait_seconds)
    if settings.stream_url:
        yield _streams(settings.stream_url.get_secret_value())


def _info(url: str, variable: str) -> Finding | dict[str, Any]:
    try:
        with connect_to_broker(url) as redis:
            return dict(redis.info())
    except AuthenticationError:
        return broken(f"The Redis at {variable} refused the login.", "Correct the user and password in that URL.")
    except ResponseError:
        return broken(f"The Redis at {variable} refused a command.", "Check the database's number, and the user's ACL.")
    except (RedisError, OSError) as error:
        return broken(
            f"The Redis at {variable} cannot be reached ({type(error).__name__}).",
            "Start it, or correct that URL. With rediss://, this machine must trust its certificate.",
        )


def _workers(url: str, wait_seconds: float) -> Iterator[Finding]:
    with closing(RollCall(url, patience_seconds=float("inf"))) as roll_call:
        roll_call.call()
        deadline = time.monotonic() + wait_seconds
        while (answers := roll_call.answers()) and not all(answers.values()) and time.monotonic() < deadline:
            time.sleep(0.05)
        roll_call.withdraw()
    if answers is None:
        yield broken("Redis stopped answering.", "Read its log.")
        return
    if answered := [queue for queue in answers if answers[queue]]:
        yield fine(f"A worker that can reach its database answered on: {', '.join(answered)}.")
    for queue in (queue for queue in answers if not answers[queue]):
        yield broken(
            f"No worker answered on `{queue}` within {wait_seconds:g} s.",
            f"Start `trialwatch worker --queue {queue}`. If one is running, read its log; if it is busy, raise --wait.",
        )


def _streams(url: str) -> Finding:
    if isinstance(info := _info(url, "TRIALWATCH_STREAM_URL"), Finding):
        return info
    if int(str(info["redis_version"]).split(".")[0]) < 7:
        return broken("The Redis for streams is too old.", "Use Redis 7 or later.")
    if not info.get("aof_enabled") or str(info.get("maxmemory_policy")).startswith("allkeys"):
        return warning(
            "The Redis for streams could lose events that are not yet read, in a restart or when it is full.",
            "Set `appendonly yes` and `maxmemory-policy noeviction`.",
        )
    return fine("The Redis for streams answers, and keeps its entries.")
