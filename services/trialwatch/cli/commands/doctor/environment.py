"""The variables themselves, before anything that they name is tried."""

import os
from collections.abc import Iterator
from difflib import get_close_matches
from urllib.parse import urlsplit

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.delivery.message import is_loopback
from trialwatch.operations.core.settings import Settings

_PREFIX = "TRIALWATCH_"
_OF_CLIENTS = ("URL", "TOKEN")
_SHORTEST_TOKEN = 20
_SET_PUBLIC_URL = "Set TRIALWATCH_PUBLIC_URL to https://HOST, where people reach the service."


def check_names() -> Iterator[Finding]:
    """A misspelt setting is ignored in silence, so that a trial can run on SQLite, or mail nobody, by accident."""
    known = [name.upper() for name in (*Settings.model_fields, *_OF_CLIENTS)]
    given = {name.upper() for name, value in os.environ.items() if value}
    for name in sorted(given - {_PREFIX + it for it in known}):
        prefix, _, rest = name.partition("_")
        if not get_close_matches(f"{prefix}_", [_PREFIX], cutoff=0.8):
            continue
        meant = [_PREFIX + it for it in get_close_matches(rest, known, n=1, cutoff=0.8)]
        if meant and meant[0] not in given:
            yield broken(f"{name} is not a setting, so it is ignored.", f"Did you mean {meant[0]}?")
        elif name.startswith(_PREFIX):
            yield warning(f"{name} is not a setting, so it is ignored.", "Remove it, or look up the setting's name.")


def check_settings(settings: Settings) -> Iterator[Finding]:
    yield fine("Every setting that is given is well formed.")
    yield _public_url(settings)
    if settings.admin_token and len(settings.admin_token.get_secret_value()) < _SHORTEST_TOKEN:
        yield warning("The admin token is short enough to guess.", "Make one with `openssl rand -hex 24`.")
    if not settings.heartbeat_url:
        yield warning(
            "There is no heartbeat, so nobody is told if trialwatch itself stops.",
            "Set TRIALWATCH_HEARTBEAT_URL to an outside monitor.",
        )


def _public_url(settings: Settings) -> Finding:
    try:
        url = urlsplit(settings.public_url)
        well_formed = url.hostname and url.port != 0
    except ValueError:
        well_formed = False
    if not well_formed:
        return broken("The public URL has no valid host and port, so links in alerts lead nowhere.", _SET_PUBLIC_URL)
    if "@" in url.netloc:
        return broken("The public URL holds a login, which every alert would carry.", _SET_PUBLIC_URL)
    if settings.public_url.rstrip("/").count("/") > 2 or set(settings.public_url) & set("?#"):
        return broken("The public URL goes on after its host, but the console needs a host to itself.", _SET_PUBLIC_URL)
    if is_loopback(url.hostname or "") or url.hostname in ("0.0.0.0", "::"):
        return warning("Links in alerts work only on this machine.", _SET_PUBLIC_URL)
    if url.scheme != "https":
        return warning(
            "The public URL is plain HTTP, so passwords and results cross the network unprotected.",
            "Put a TLS proxy in front, and begin TRIALWATCH_PUBLIC_URL with https.",
        )
    return fine("The public URL has the right form. It was not requested.")
