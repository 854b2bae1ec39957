"""Alerts and checkpoints as signed Standard Webhooks."""

import json
import secrets
import socket
import ssl
from base64 import b64encode
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from typing import Any

import httpx
from standardwebhooks import Webhook

from trialwatch.delivery.deadline import deadline
from trialwatch.delivery.message import TIMEOUT_SECONDS, CheckpointMessage, DeliveryFailed, Message, is_loopback

_TYPES = {"alert": "alert.raised", "reminder": "alert.repeated", "escalation": "alert.escalated", "test": "alert.test"}


def new_secret() -> str:
    return f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"


def check_url(address: str) -> str:
    try:
        url = httpx.URL(address)
        host = url.host
    except (httpx.InvalidURL, ValueError):
        raise ValueError("is not a URL; write it as https://host/path") from None
    if not host or url.scheme not in ("http", "https") or not 0 < (url.port or 1) < 65536:
        raise ValueError("is not a web address; write it as https://host/path")
    if url.scheme == "http" and not is_loopback(host):
        raise ValueError("must use https; plain http is allowed only on loopback")
    return address


def origin_of(address: str) -> str:
    """As much of an address as may be logged: the rest often holds a secret."""
    url = httpx.URL(address)
    return f"{url.scheme}://{url.netloc.decode()}"


def send_webhook(message: Message | CheckpointMessage, address: str, secret: str) -> None:
    body, now = _body(message), datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret).sign(message.id, now, body),
    }
    via_proxy_if_set = not is_loopback(httpx.URL(address).host)
    try:
        with (
            deadline() as watch,
            httpx.Client(
                timeout=TIMEOUT_SECONDS, verify=_tls(), trust_env=via_proxy_if_set, follow_redirects=False
            ) as client,
            client.stream("POST", address, content=body, headers=headers, extensions=_traced(watch)) as reply,
        ):
            status = reply.status_code  # the body is never read, so it cannot be endless
    except httpx.HTTPError as error:
        raise DeliveryFailed(f"the webhook could not be reached ({type(error).__name__})") from None
    if not 200 <= status < 300:
        raise DeliveryFailed(f"the webhook answered {status}", retry=status != httpx.codes.GONE)


def _body(message: Message | CheckpointMessage) -> str:
    data: dict[str, object]
    if isinstance(message, Message):
        kind, data = _TYPES[message.kind], {"alert": message.alert, "urgency": message.urgency, "link": message.link}
    else:
        kind, data = "checkpoint.signed", {"checkpoint": message.note, "size": message.size}
        data |= {"key": message.key, "replaced_key": message.replaced_key}
    data |= {"trial": message.trial, "page": message.page}
    return json.dumps({"type": kind, "timestamp": message.raised_at.isoformat(), "data": data})


def _traced(watch: Callable[[socket.socket], None]) -> dict[str, Any]:
    def trace(step: str, details: dict[str, Any]) -> None:
        if step.endswith("connect_tcp.complete"):
            watch(details["return_value"].get_extra_info("socket"))

    return {"trace": trace}


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()
