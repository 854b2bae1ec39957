"""Speaks to the broker's Redis directly, and gives up quickly."""

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

_TIMEOUT_SECONDS = 2


def connect_to_broker(broker_url: str) -> Redis:
    return Redis.from_url(
        broker_url.replace("redis+socket://", "unix://"),  # Celery's name for the embedded broker's socket
        socket_timeout=_TIMEOUT_SECONDS,
        socket_connect_timeout=_TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 0),
    )


def broker_answers(broker_url: str) -> bool:
    try:
        with connect_to_broker(broker_url) as redis:
            return bool(redis.ping())
    except (RedisError, OSError):
        return False
