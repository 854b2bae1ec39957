"""Calls REDCap's API, and trusts no reply until it has seen its shape."""

import ssl
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import cache

import httpx

from trialwatch.delivery.message import is_loopback
from trialwatch.edc.redcap.tables import RedcapTable, table_of
from trialwatch.operations.core.service import Service
from trialwatch.operations.ingest.redcap.pacing import leave_alone, take_turn
from trialwatch.protocol import limits
from trialwatch.protocol.documents import decode, parse_json
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.text import one_line

TIMEOUT_SECONDS = 45.0  # of silence, and again for the whole reply: together less than the job's lease
_LONGEST_REPLY = 64 * limits.MEGABYTE
_LONGEST_PAUSE_SECONDS = 3600


class FetchFailed(Exception):
    """Its message goes into the trial's status, so it names no participant."""

    def __init__(self, message: str, wait: timedelta = timedelta(0)) -> None:
        super().__init__(message)
        self.wait = wait


class Denied(FetchFailed):
    """REDCap understood the request, and refused it."""


class Client:
    def __init__(self, service: Service, url: str, token: str, before_each: Callable[[], None] = lambda: None) -> None:
        self._service, self._url, self._token, self._before_each = service, url, token, before_each
        self._host = httpx.URL(url).host
        self._http = httpx.Client(
            timeout=TIMEOUT_SECONDS, verify=_tls(), trust_env=not is_loopback(self._host), follow_redirects=False
        )

    def close(self) -> None:
        self._http.close()

    def table(self, content: str, **parameters: str | Sequence[str]) -> RedcapTable:
        try:
            return table_of(self.ask(content, **parameters))
        except InvalidInput:
            raise FetchFailed(f"REDCap's reply about `{content}` is not a list of like rows.") from None

    def rows(self, content: str, **parameters: str | Sequence[str]) -> list[dict[str, str]]:
        """For replies whose rows need not all have the same keys."""
        reply = self.ask(content, **parameters)
        if not isinstance(reply, list) or not all(isinstance(row, dict) for row in reply):
            raise FetchFailed(f"REDCap's reply about `{content}` is not a list of rows.")
        return [{name: str(value) for name, value in row.items() if value is not None} for row in reply]

    def ask(self, content: str, **parameters: str | Sequence[str]) -> object:
        self._before_each()
        take_turn(self._service, self._host)
        form = {"token": self._token, "content": content, "format": "json", "returnFormat": "json"}
        reply, body = self._post(form | _flattened(parameters))
        try:
            answer = parse_json(decode(body))
        except InvalidInput:
            answer = None
        if reply.status_code != httpx.codes.OK or (isinstance(answer, dict) and "error" in answer):
            raise self._failure(reply, answer)
        if answer is None:
            raise FetchFailed("The reply is not JSON. Check that the address ends in /api/, and that REDCap is well.")
        return answer

    def _post(self, form: Mapping[str, str]) -> tuple[httpx.Response, bytes]:
        body, deadline = bytearray(), time.monotonic() + TIMEOUT_SECONDS
        try:
            with self._http.stream("POST", self._url, data=form) as reply:
                for part in reply.iter_bytes():
                    body += part
                    if len(body) > _LONGEST_REPLY:
                        raise FetchFailed(f"REDCap's reply is over {_LONGEST_REPLY // limits.MEGABYTE} MB.")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("too slow")
        except httpx.TimeoutException:
            raise FetchFailed(f"REDCap did not answer within {TIMEOUT_SECONDS:g} seconds.") from None
        except httpx.HTTPError as error:
            raise FetchFailed(f"REDCap could not be reached ({type(error).__name__}).") from None
        return reply, bytes(body)

    def _failure(self, reply: httpx.Response, answer: object) -> FetchFailed:
        status = reply.status_code
        if status == httpx.codes.TOO_MANY_REQUESTS:
            asked = reply.headers.get("retry-after", "")
            wait = timedelta(seconds=min(int(asked[:9]), _LONGEST_PAUSE_SECONDS) if asked.isdecimal() else 60)
            leave_alone(self._service, self._host, self._service.now() + wait)
            return FetchFailed("REDCap asks for fewer requests (429).", wait)
        if 300 <= status < 400:
            return FetchFailed(f"REDCap redirects ({status}), which is not followed. Give the address of its API.")
        if not (isinstance(answer, dict) and "error" in answer):
            return FetchFailed(f"REDCap answered {status}.")
        words = str(answer["error"])
        for spelling in (self._token, self._token.lower(), self._token.upper()):
            words = words.replace(spelling, "[the token]")
        kind = Denied if status in (400, 401, 403) else FetchFailed
        return kind(f"REDCap answered {status}: {one_line(words)}")


def _flattened(parameters: Mapping[str, str | Sequence[str]]) -> dict[str, str]:
    form: dict[str, str] = {}
    for name, value in parameters.items():
        form |= {name: value} if isinstance(value, str) else {f"{name}[{n}]": item for n, item in enumerate(value)}
    return form


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()
