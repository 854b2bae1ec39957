import subprocess
import sys
import tempfile
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from support.deployment import run
from support.servers import eventually
from trialwatch.worker.monitoring import pulse, watchdog
from trialwatch.worker.monitoring.pulse import Pulse


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def health(*part):
    done = run("health", *part)
    return done.returncode, done.stdout


@pytest.mark.slow
def test_one_stuck_part_fails_the_check_until_it_beats_again(monkeypatch):
    with closing(Pulse("worker")) as worker, closing(Pulse("scheduler")) as scheduler:
        worker.beat()
        with monkeypatch.context() as earlier:
            earlier.setattr(pulse, "time", SimpleNamespace(monotonic=lambda: time.monotonic() - 120))
            scheduler.beat()
        status, said = health()
        assert (status, "has been stuck" in said, health("worker")[0]) == (1, True, 0)
        scheduler.beat()
        assert health()[0] == 0


def test_what_a_killed_process_leaves_behind_is_no_sign_of_life(tmp_path):
    program = f"import os, {pulse.__name__} as it; left = it.Pulse('worker'); left.beat(); os._exit(0)"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert len(list(tmp_path.glob("*/worker-*"))) == 1
    assert health() == (1, "No worker or scheduler is running here, as this user and with this TMPDIR.\n")
    assert list(tmp_path.glob("*/worker-*")) == []


@pytest.mark.slow
def test_a_folder_that_is_unusable_or_cleared_stops_nothing(tmp_path, caplog):
    with closing(Pulse("worker")) as worker:
        worker.beat()
        (file,) = tmp_path.glob("*/worker-*")
        file.unlink()
        file.parent.rmdir()
        file.parent.symlink_to(tmp_path)
        worker.beat()
        worker.beat()
        assert (caplog.text.count("is not this user's own folder"), health()[0]) == (1, 1)
        file.parent.unlink()
        worker.beat()
        assert health()[0] == 0


def test_a_worker_whose_loop_stands_still_is_excused_only_while_redis_is_down(redis, monkeypatch):
    beats, asked = [], []
    monkeypatch.setattr(watchdog, "_ASK_EVERY_SECONDS", 0.01)
    monkeypatch.setattr(Pulse, "beat", lambda _: beats.append(True))
    app = SimpleNamespace(conf=SimpleNamespace(broker_url=redis.url))
    with watchdog.watched(SimpleNamespace(app=app, hub=SimpleNamespace(call_soon=asked.append))):
        eventually(lambda: len(asked) > 5)
        assert len(beats) == 1
        redis.close()
        eventually(lambda: len(beats) > 5)
