"""`trialwatch invite-admin`, and the commands that go with it."""

from typing import Any
from urllib.parse import quote

from trialwatch.cli.client import Client, url_and_admin_token
from trialwatch.cli.output import say, say_table
from trialwatch.reports.wording import words


def invite(name: str, email: str) -> None:
    admin = _call("POST", json={"name": _sendable(name), "email": _sendable(email)})
    say(f"An invitation has been e-mailed to {admin['email']}.")


def show_all() -> None:
    admins = _call("GET")["items"]
    if not admins:
        say("Nobody has been invited yet. Run `trialwatch invite-admin NAME EMAIL`.")
        return
    rows = [(it["name"], it["email"], it["invited_at"][:10], words(it["state"])) for it in admins]
    say_table(("name", "e-mail", "invited", "state"), rows)


def revoke(email: str) -> None:
    say(f"{_call('DELETE', email)['name']} is no longer an admin.")


def recover(email: str, reason: str) -> None:
    admin = _call("POST", email, "recovery", json={"reason": _sendable(reason)})
    say(f"A recovery link has been e-mailed to {admin['email']}.")


def _call(method: str, *steps: str, **request: Any) -> Any:
    url, token = url_and_admin_token()
    path = "/".join(["/v1/admins", *(quote(_sendable(step), safe="") for step in steps)])
    with Client(url) as client:
        return client.json(method, path, token, **request)


def _sendable(argument: str) -> str:
    """A shell can pass bytes that are not text."""
    return argument.encode(errors="replace").decode()
