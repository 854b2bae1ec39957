"""Each kind of fault, as a block during which it lasts. It is given the installation and a source of chance."""

import signal
from contextlib import closing, contextmanager

import redis

from faults.processes import children_of, frozen, send
from support.servers import eventually

_EVALUATORS = ("evaluate-1", "evaluate-2")
_APIS = ("api-1", "api-2")


def _kill(*names):
    @contextmanager
    def fault(site, draw):
        process = site.processes[draw.choice(names)]
        assert process.is_alive(), f"it had died by itself; see {process.log}"
        process.kill()
        yield
        process.supervise()

    return fault


def _freeze(*names):
    return lambda site, draw: frozen(site.processes[draw.choice(names)].pid)


@contextmanager
def _kill_child(site, draw):
    parent = site.processes[draw.choice(_EVALUATORS)].pid
    send([eventually(lambda: children_of(parent))[-draw.randrange(2)]], signal.SIGKILL)
    yield


@contextmanager
def _kill_redis(site, _):
    site.redis.close()
    yield
    site.redis.start()


@contextmanager
def _flush_redis(site, _):
    with closing(redis.Redis.from_url(site.redis.url)) as client:
        client.flushall()
    yield


@contextmanager
def _restart_postgres(site, _):
    site.postgres.stop()
    yield
    site.postgres.start()


@contextmanager
def _crash_postgres(site, _):
    site.postgres.crash()
    yield
    site.postgres.start()


@contextmanager
def _step_clock_back(site, draw):
    site.step_clock_back(draw.choice([5, 45, 3600, 2 * 86_400]))
    yield


# Under the part that they strike. Faults of different parts may overlap.
_ANYWHERE = {
    "mail": {
        "SMTP hangs": lambda site, _: site.mail.made_to("hang"),
        "SMTP fails": lambda site, _: site.mail.made_to("fail"),
    },
    "webhook": {
        "webhook hangs": lambda site, _: site.webhook.made_to("hang"),
        "webhook fails": lambda site, _: site.webhook.made_to("fail"),
    },
    "clock": {"clock steps back": _step_clock_back},
}
SEPARATE = _ANYWHERE | {
    "api": {"API killed": _kill(*_APIS), "API frozen": _freeze(*_APIS)},
    "evaluator": {
        "evaluating worker killed": _kill(*_EVALUATORS),
        "evaluating worker's child killed": _kill_child,
        "evaluating worker frozen": _freeze(*_EVALUATORS),
    },
    "other worker": {"delivering worker killed": _kill("deliver"), "duty worker killed": _kill("duty")},
    "scheduler": {"scheduler killed": _kill("scheduler")},
    "redis": {
        "Redis killed": _kill_redis,
        "Redis flushed": _flush_redis,
        "Redis frozen": lambda site, _: frozen(site.redis.pid),
    },
    "postgres": {
        "PostgreSQL restarted": _restart_postgres,
        "PostgreSQL crashed": _crash_postgres,
        "PostgreSQL frozen": lambda site, _: frozen(site.postgres.pid),
    },
}
EMBEDDED = _ANYWHERE | {
    "serve": {
        "serve killed": _kill("serve"),
        "SQLite's disk full": lambda site, _: site.disk.full(site.processes["serve"].pid),
    }
}
