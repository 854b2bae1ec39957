"""Simulated trials, and posters who send their events again until they are acknowledged."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import httpx

from support.api import TrialApi
from support.servers import eventually
from support.trials import Events, untidy

_ROLES = ("dsmb", "statistician", "safety_monitor")
_POSTERS = 6


class SimulatedTrial(TrialApi):
    """Rules fire in it, and serious events raise alerts throughout. Each role has an e-mail address and a webhook."""

    def __init__(self, site, seed, clock):
        protocol, events = untidy(seed, participants=60)
        self.protocol = protocol | {"id": f"trial-{seed}", "clock": clock}
        self.events = list(_with_serious_events(events))
        super().__init__(site.clients[0], self.protocol, name=self.protocol["id"])
        self.member("edc")
        self.member("inspector")
        for role in _ROLES:
            self.member(role, email=self.address_of(role), webhook_url=f"{site.webhook.url}/{self.address_of(role)}")

    def address_of(self, role):
        return f"{role}@{self.id}.example.org"

    def can_reach(self, role):
        return role in _ROLES


def _with_serious_events(events):
    serious = Events()
    for place, event in enumerate(events):
        yield event
        if place % 20 == 19:
            report = serious.add("adverse_event", event["participant"], term="Sepsis", serious=True)
            yield report | {"id": f"serious-{place}", "occurred_at": event["occurred_at"]}


class Posters:
    def __init__(self, clients):
        self._clients, self._pool, self._lock = clients, ThreadPoolExecutor(_POSTERS), threading.Lock()
        self._stopped, self.answers = False, Counter()

    def send(self, trial, events, draw):
        """Start posting, in requests of a few events. One in five is sent twice, as by a sender who lost the answer."""
        requests = []
        while events:
            size = draw.choice([1, 1, 1, 2, 5])
            requests += [events[:size]] * draw.choice([1, 1, 1, 1, 2])
            events = events[size:]
        return [self._pool.submit(self._post, trial, it, draw.randrange(2), draw.random() / 5) for it in requests]

    def close(self):
        self._stopped = True
        self._pool.shutdown(cancel_futures=True)

    def _post(self, trial, events, first, pause):
        turns = count(first)

        def acknowledged():
            time.sleep(pause)
            answer = self._try(self._clients[next(turns) % len(self._clients)], trial, events)
            with self._lock:
                self.answers[answer] += 1
            return answer == "202" or self._stopped

        eventually(acknowledged, seconds=180)

    def _try(self, http, trial, events):
        try:
            reply = http.post(f"/v1/trials/{trial.id}/events", json=events, headers=trial.headers("edc"), timeout=10)
        except httpx.TransportError:
            return "none"
        assert reply.status_code == 202 or (reply.status_code == 503 and reply.headers["Retry-After"]), reply.text
        return str(reply.status_code)
