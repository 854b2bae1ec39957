"""The demo's people: one account for each role, shared by all its trials."""

import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from trialwatch.cli.output import Failed
from trialwatch.operations.accounts.demo import demo_sign_in
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.settings import Settings
from trialwatch.reports.wording import words


def name_of(role: str) -> str:
    return f"Demo {words(role)}"


def email_of(role: str) -> str:
    return f"{role}@example.org"


class Cast:
    """It writes accounts straight into the demo's own database, because no route can skip the second factor."""

    def __init__(self, url: str, folder: Path) -> None:
        self.password = secrets.token_urlsafe(12)
        self._service = Service(Settings.model_construct(data_dir=folder, public_url=url), lambda _: None)
        self._http = httpx.Client(base_url=url, timeout=60, trust_env=False)
        self._members: dict[str, list[str]] = {}
        self._seated: set[str] = set()

    def close(self) -> None:
        self._http.close()
        self._service.database.close()

    def join(self, role: str, member: str) -> None:
        self._members.setdefault(role, []).append(member)

    def signed(self, role: str, route: str, token: str, body: dict[str, Any]) -> dict[str, Any]:
        """The request with this role's signature, on the statement that the service shows for it."""
        if (member := self._members[role][-1]) not in self._seated:  # only now, as hashing a password is slow
            self._seat(role, member)
        shown = self._http.post(route, headers={"Authorization": f"Bearer {token}"}, json=body | {"signature": {}})
        if shown.status_code != httpx.codes.PRECONDITION_REQUIRED:
            raise Failed(f"the demo's {words(role)} was not asked to sign: {shown.text}")
        signature = {"user": email_of(role), "password": self.password, "statement": shown.json()["hash"]}
        return body | {"signature": signature}

    def sign_in_links(self) -> Iterator[tuple[str, str]]:
        for role, members in self._members.items():
            if role != "edc":
                yield role, [self._seat(role, member) for member in members][-1]
        yield "admin", self._seat("admin", None)

    def _seat(self, role: str, member: str | None) -> str:
        self._seated.add(member or role)
        return demo_sign_in(self._service, member, name_of(role), email_of(role), self.password)
