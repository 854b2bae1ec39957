"""Speaks to a running service."""

import os
import time
from collections.abc import Collection, Iterator
from typing import Any, Self
from urllib.parse import quote

import httpx

from trialwatch.cli.output import Failed, complain
from trialwatch.delivery.message import is_loopback
from trialwatch.protocol.problems import InvalidInput

PATIENCE_SECONDS = 120  # in all, for one request to a service that asks it to wait
_PAUSES = (0.5, 2.0)
_LIMITED = (httpx.codes.TOO_MANY_REQUESTS,)
_BUSY = (*_LIMITED, httpx.codes.SERVICE_UNAVAILABLE)


class Conflict(InvalidInput):
    """The request was well formed, but the trial's state does not allow it."""

    def __init__(self, reply: httpx.Response) -> None:
        super().__init__(_detail(reply))
        self.reply = reply


class Client:
    def __init__(self, url: str) -> None:
        try:
            address = httpx.URL(url)
            if address.scheme not in ("http", "https") or not address.host:
                raise ValueError(url)
        except (httpx.InvalidURL, ValueError):
            raise InvalidInput("TRIALWATCH_URL should look like https://host or http://127.0.0.1:8000") from None
        self.url = url.rstrip("/")
        self._http = httpx.Client(base_url=self.url, timeout=120, trust_env=not is_loopback(address.host))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def call(self, method: str, path: str, token: str, *, repeatable: bool = False, **request: Any) -> httpx.Response:
        """A refusal is the user's to mend; anything else is tried again, if repeating it is harmless."""
        repeatable, headers = repeatable or method == "GET", {"Authorization": f"Bearer {token}"}
        for pause in (*(_PAUSES if repeatable else ()), None):
            try:
                reply = self._patiently(_BUSY if repeatable else _LIMITED, method, path, headers=headers, **request)
            except httpx.HTTPError as error:
                trouble = f"no answer from {self._http.base_url.netloc.decode()} ({error}); is the service running?"
            else:
                if reply.is_success:
                    return reply
                trouble = _detail(reply)
                if reply.is_client_error:
                    raise Conflict(reply) if reply.status_code == httpx.codes.CONFLICT else InvalidInput(trouble)
            if pause:
                time.sleep(pause)
        raise Failed(trouble)

    def _patiently(self, statuses: Collection[int], method: str, path: str, **request: Any) -> httpx.Response:
        """Wait out these answers. A 429 means that nothing was done, but a 503 can follow a commit."""
        waited = 0
        while (reply := self._http.request(method, path, **request)).status_code in statuses:
            pause = _retry_after(reply)
            if waited + pause > PATIENCE_SECONDS:
                raise Failed(_detail(reply))
            if not waited:
                complain(f"the service answered {reply.status_code}; trying again for up to {PATIENCE_SECONDS} seconds")
            time.sleep(pause)
            waited += pause
        return reply

    def json(self, method: str, path: str, token: str, **request: Any) -> Any:
        try:
            return self.call(method, path, token, **request).json()
        except ValueError:
            raise InvalidInput("the answer is not JSON; check that TRIALWATCH_URL is a trialwatch service") from None

    def items(self, path: str, token: str, **query: str) -> Iterator[Any]:
        while True:
            page = self.json("GET", path, token, params=query)
            yield from page["items"]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]


def trial_path(trial: str) -> str:
    return f"/v1/trials/{quote(trial, safe='', errors='replace')}"


def url_and_token() -> tuple[str, str]:
    return _url_and("TRIALWATCH_TOKEN", "set TRIALWATCH_TOKEN to the token of one of the trial's members")


def call_admins(method: str, *steps: str, **request: Any) -> Any:
    variable = "TRIALWATCH_ADMIN_TOKEN" if os.environ.get("TRIALWATCH_ADMIN_TOKEN") else "TRIALWATCH_TOKEN"
    url, token = _url_and(variable, "set TRIALWATCH_ADMIN_TOKEN to the admin token")
    path = "/".join(["/v1/admins", *(quote(step, safe="", errors="replace") for step in steps)])
    with Client(url) as client:
        return client.json(method, path, token, **request)


def _url_and(variable: str, remedy: str) -> tuple[str, str]:
    token = os.environ.get(variable, "").strip()
    if not token or not token.isascii() or not token.isprintable():
        raise InvalidInput(remedy)
    return os.environ.get("TRIALWATCH_URL") or "http://127.0.0.1:8000", token


def _retry_after(reply: httpx.Response) -> int:
    """A proxy may give a date, or nothing."""
    asked = reply.headers.get("retry-after", "")
    return max(1, int(asked[:9])) if asked.isdecimal() else 5


def _detail(reply: httpx.Response) -> str:
    try:
        return str(reply.json()["detail"])
    except (ValueError, LookupError, TypeError):
        return f"the service answered {reply.status_code} {reply.reason_phrase}"
