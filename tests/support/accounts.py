"""People who get their accounts the long way: by invitation, through the pages, with an authenticator."""

import re
from datetime import timedelta

import pyotp
from fastapi.testclient import TestClient

from support.api import ADMIN_TOKEN
from support.console import PASSWORD, Page

AS_ADMIN = {"Authorization": f"Bearer {ADMIN_TOKEN}"}


def link_in(mailbox, address):
    """The newest link to the console's welcome page that was sent to this address."""
    texts = [mail.get_content() for mail in mailbox.to(address)]
    return re.findall(r"\S+/console/welcome\S+", "\n".join(texts))[-1]


def invite(trial, role, email, **more):
    member = trial.member(role, email=email, **more)
    return member | trial.must(201, "POST", f"members/{member['id']}/invitation", "admin")


class Visitor:
    """A browser with its own cookies. It sends only what the page before gave it, and what is typed."""

    def __init__(self, harness, email=None, key=None):
        self.harness, self.email, self.key, self.password = harness, email, key, PASSWORD
        self.http = TestClient(harness.app, base_url=harness.settings.public_url)

    def elsewhere(self):
        """The same person, in another browser."""
        return Visitor(self.harness, self.email, self.key)

    def get(self, url, status=200, **query):
        return self._shown(self.http.get(url, params=query or None), status)

    def submit(self, status=200, to=None, **typed):
        reply = self.http.post(
            to or self.page.reply.url, data=self.page.fields | typed, headers={"Referer": str(self.page.reply.url)}
        )
        return self._shown(reply, status)

    def choose_password(self, link):
        self.get(link)
        return self.submit(password=self.password, again=self.password)

    def set_up(self, link):
        self.key = re.search(r'id="key">([^<]+)', self.choose_password(link).html)[1].replace(" ", "")
        return self.submit(None, code=self.code())

    def code(self):
        return pyotp.TOTP(self.key).at(self.harness.now)

    def sign_in(self, status=200, going_to="/console/account", **typed):
        """With the next half-minute's code."""
        self.harness.now += timedelta(seconds=30)
        self.get("/console/sign-in", next=going_to)
        return self.submit(status, **{"email": self.email, "password": self.password, "code": self.code()} | typed)

    @property
    def is_signed_in(self):
        return self.http.get("/console/account", follow_redirects=False).status_code == 200

    def _shown(self, reply, status):
        self.page = Page(reply)
        assert status in (None, reply.status_code), self.page.text
        return self.page


def join(harness, mailbox, trial, role, email=None, **more):
    """A new member who has accepted their invitation, and is signed in."""
    visitor = Visitor(harness, email or f"{role}@example.org")
    visitor.member = invite(trial, role, visitor.email, **more)
    visitor.set_up(link_in(mailbox, visitor.email))
    assert visitor.is_signed_in
    return visitor
