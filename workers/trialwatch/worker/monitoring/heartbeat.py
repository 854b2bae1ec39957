"""Tells a monitor outside that the service works. It is the silence that raises the alarm."""

import logging
from collections.abc import Callable

import httpx

from trialwatch.delivery.message import TIMEOUT_SECONDS, is_loopback

log = logging.getLogger(__name__)


class Heartbeat:
    def __init__(self, url: str, fault: Callable[[], str | None]) -> None:
        self._url, self._fault = url, fault
        self._tls = httpx.create_ssl_context()
        self._trouble: str | None = "it has not begun"

    def beat(self) -> None:
        """Logs only changes, and never the address, which is often the secret."""
        trouble = self._fault() or self._send()
        if trouble and trouble != self._trouble:
            log.warning("no heartbeat went out: %s", trouble)
        elif self._trouble and not trouble:
            log.info("the heartbeat is going out")
        self._trouble = trouble

    def _send(self) -> str | None:
        via_proxy_if_set = not is_loopback(httpx.URL(self._url).host)
        try:
            with httpx.stream(
                "GET", self._url, timeout=TIMEOUT_SECONDS, verify=self._tls, trust_env=via_proxy_if_set
            ) as reply:
                return None if reply.is_success else f"the monitor answered {reply.status_code}"
        except httpx.HTTPError as error:
            return f"the monitor could not be reached ({type(error).__name__})"
