import select
import time

from trialwatch.worker.broker import connect_to_broker
from trialwatch.worker.embedded import embedded_broker


def test_an_idle_connection_is_seldom_polled_and_still_answers_at_once(monkeypatch):
    polls, real = [], select.select
    monkeypatch.setattr(select, "select", lambda *arguments: polls.append(arguments) or real(*arguments))
    with embedded_broker() as url, connect_to_broker(url) as redis:
        redis.set("large", large := b"line\n" * 1000)
        polls.clear()
        time.sleep(0.2)
        assert len(polls) < 4
        began = time.monotonic()
        assert all(redis.get("large") == large for _ in range(10))
        assert time.monotonic() - began < 2
