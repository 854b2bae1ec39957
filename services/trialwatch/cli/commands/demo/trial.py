"""One simulated trial on the demo's service, and the ways in which a story can act on it."""

import email
import json
import time
from collections.abc import Mapping
from email import policy
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from trialwatch.cli.client import Client, Conflict, trial_path
from trialwatch.cli.commands.demo.cast import Cast, email_of, name_of
from trialwatch.cli.output import Failed, say, say_decision
from trialwatch.conduct.outputs import Decision
from trialwatch.ledger.checkpoints import VerifierKey
from trialwatch.ledger.verification import Broken, Export, verify
from trialwatch.operations.engine.recompute import recompute
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text

_ROLES = ("edc", "site", "data_manager", "sponsor", "safety_monitor", "dsmb", "statistician", "inspector")
_PATIENCE_SECONDS = 30


class DemoTrial:
    def __init__(
        self, client: Client, cast: Cast, admin_token: str, folder: Path, example: str, trial: str = ""
    ) -> None:
        self._client, self._cast, self._folder = client, cast, folder
        protocol = parse_document(example_text(example)).content
        protocol |= {
            "id": trial or f"{example}-simulated",
            "title": f"SIMULATED: {protocol['title']}",
            "clock": "occurred",
        }
        protocol["practice_seed"] = example  # so that the demo is the same every time
        (folder / f"{protocol['id']}.json").write_text(json.dumps(protocol, indent=1))  # to go with its export
        created = client.json("POST", "/v1/trials", admin_token, json=protocol)
        self.trial, self.title, self._key = created["id"], protocol["title"], VerifierKey.parse(created["public_key"])
        self.tokens, self.max_participants = {"admin": admin_token}, protocol.get("max_participants", 0)
        roles = (*_ROLES, "pharmacist") if "kits" in protocol else _ROLES
        # The DSMB comes last, or it would be told of every other unblinded member.
        for role in sorted(roles, key=lambda role: role == "dsmb"):
            member = {"name": name_of(role), "role": role, "email": email_of(role)}
            added = self.post("admin", "members", member | {"site": "01" if role == "site" else None})
            self.tokens[role] = added["token"]
            cast.join(role, added["id"])
        self._shown = 0

    def post(self, role: str, route: str, body: object) -> Any:
        return self._client.json("POST", f"{trial_path(self.trial)}/{route}", self.tokens[role], json=body)

    def get(self, role: str, route: str, query: Mapping[str, str]) -> httpx.Response:
        return self._client.call("GET", f"{trial_path(self.trial)}/{route}", self.tokens[role], params=query)

    def download(self, role: str, route: str, name: str, query: Mapping[str, str]) -> None:
        (self._folder / name).write_bytes(self.get(role, route, query).content)
        say(f"Saved {name} in the demo's folder.", indent=2)

    def act(self, role: str, action: str, reason: str, **more: str) -> None:
        self.post(role, "actions", {"action": action, "reason": f"Simulated: {reason}", **more})

    def sign(self, role: str, route: str, body: dict[str, Any]) -> Any:
        signed = self._cast.signed(role, f"{trial_path(self.trial)}/{route}", self.tokens[role], body)
        return self.post(role, route, signed)

    def decide(self, role: str, action: str, reason: str, **more: str) -> None:
        """An action that must be signed."""
        self.sign(role, "actions", {"action": action, "reason": f"Simulated: {reason}", **more})

    def advise(self, advice: str, rule: str, minutes: str) -> None:
        """The DSMB recommends and the sponsor accepts, each over a signature."""
        why = {"reason": "Simulated: the board has met, and this is its advice.", "minutes": f"Simulated: {minutes}"}
        made = self.sign("dsmb", "recommendations", {"advice": advice, "rule": rule, **why})
        answer = {"accept": True, "reason": "Simulated: the sponsor follows the board."}
        self.sign("sponsor", f"recommendations/{made['id']}/decision", answer)

    def randomise(self, participant: str, baseline: Mapping[str, object], site: str = "01") -> str | None:
        """The participant's arm, or None if the trial will not take them."""
        try:
            return str(
                self.post("edc", "allocations", {"participant": participant, "site": site, "baseline": baseline})["arm"]
            )
        except Conflict:
            return None

    def status(self, role: str, wait_for: int = 0) -> Any:
        route = f"{trial_path(self.trial)}/status"
        status = self._client.json("GET", route, self.tokens[role], params={"wait_for": wait_for})
        if status["evaluated_through"] < wait_for:
            raise Failed("the demo's events were not evaluated")
        return status

    def items(self, role: str, route: str) -> list[Any]:
        return list(self._client.items(f"{trial_path(self.trial)}/{route}", self.tokens[role]))

    def report(self, events: list[dict[str, Any]]) -> Any:
        """Post events as the EDC, and return the status that it sees once they are evaluated."""
        return self.status("edc", wait_for=self.post("edc", "events", events)["sequence"])

    def show_decisions(self, quiet_rules: tuple[str, ...] = ()) -> list[Any]:
        """Print and return the new decisions. Rules whose names begin as in `quiet_rules` show only if they fire."""
        fresh = self.items("dsmb", "decisions")[self._shown :]
        self._shown += len(fresh)
        for decision in fresh:
            if decision["fired"] or not decision["rule"].startswith(quiet_rules):
                say_decision(Decision.model_validate(decision), indent=2)
        return fresh

    def show_what_the_sponsor_sees(self) -> None:
        status, decisions = self.status("sponsor"), self.items("sponsor", "decisions")
        seen = f"{status['enrolled']} enrolled, enrolment: {status['enrolment']}, and {len(decisions)} decisions"
        say(f"The sponsor stays blind, and sees {seen}.")

    def show_latest_mail(self, role: str) -> None:
        alert, deadline = self.items(role, "alerts")[-1], time.monotonic() + _PATIENCE_SECONDS
        while not (
            found := [mail for mail in self._mail() if alert["id"] in mail["Message-ID"] and role in mail["To"]]
        ):
            if time.monotonic() > deadline:
                raise Failed("the demo's alert never arrived")
            time.sleep(0.05)
        say(f"| To: {found[0]['To']}", indent=2)
        say(f"| Subject: {found[0]['Subject']}", indent=2)
        for line in filter(None, found[0].get_content().splitlines()):
            say(f"| {line}", indent=2)
        self.post(role, f"alerts/{alert['id']}/acknowledgement", None)

    def verify_log(self) -> None:
        export = self._client.call("GET", f"{trial_path(self.trial)}/audit/export", self.tokens["inspector"]).content
        (self._folder / f"{self.trial}.jsonl").write_bytes(export)
        size = verify(export.splitlines(), [self._key]).checkpoint.size
        say(f"The log verifies: {size:,} entries, chained and signed.", indent=2)
        again = recompute(Export(export.splitlines()))
        say(f"Its {again.decisions} decisions and {again.allocations} allocations follow from it again.", indent=2)
        try:
            verify(export.replace(b'"participant":"SIM-', b'"participant":"SIN-', 1).splitlines(), [self._key])
        except Broken as error:
            say(f"A copy with one letter changed does not: {error}.", indent=2)
        else:
            raise Failed("a changed copy of the log passed verification")

    def _mail(self) -> list[Any]:
        return [_read_mail(path) for path in (self._folder / "mail").glob("*.eml")]


@cache
def _read_mail(path: Path) -> Any:
    return email.message_from_bytes(path.read_bytes(), policy=policy.default)
