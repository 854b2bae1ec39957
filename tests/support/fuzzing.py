"""A simulated trial to throw generated requests at, with a valid request for each operation to start from.

Nothing that is generated is ever contacted: no worker delivers or fetches, mail goes to a folder, and the one route
that calls out is always given the address of the simulated REDCap.
"""

import itertools
from collections import Counter, defaultdict, deque
from copy import deepcopy
from functools import cache
from urllib.parse import quote

import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.core import NOT_SET
from schemathesis.specs.openapi.checks import response_schema_conformance

from support.console import PASSWORD
from support.fuzzing_blind import BlindTarget
from support.pushing import ODM, cloudevent
from support.redcap import TOKEN
from support.trials import day
from support.walk import TRIAL, World
from trialwatch.operations.jobs.handlers import HANDLERS

JSON = "application/json"
_ROLES = [
    "dsmb",
    "admin",
    "data_manager",
    "statistician",
    "sponsor",
    "edc",
    "site",
    "safety_monitor",
    "inspector",
    "pharmacist",
]
_OWN_DOORS = ("{trial}", "/events", "/trigger", "{source}/messages")  # the others look the trial up as the first does
_MAKES = {"amendments": "amendment", "recommendations": "recommendation", "imports": "batch"}
AWKWARD_TEXT = ["\0", "a\0b", "", " ", "é" * 10_001, "%", "'\"\\", "\u202e😀", "²", "٣", "a\r\nb", "1-1", "9" * 5000]
AWKWARD_NUMBERS = [-1, 0, 2**31, 2**53, 2**63, -(2**63) - 1, 10**400, 1e308, 5e-324]
AWKWARD_DATES = ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "0001-01-01", "9999-12-31", "2025-02-30"]
AWKWARD_DATES += ["1900-01-01T00:00:00Z", "2199-12-31T23:59:59.999999Z", "2025-01-01T00:00:00", "2016-12-31T23:59:60Z"]
IN_ADDRESSES = [*AWKWARD_TEXT, *map(str, AWKWARD_NUMBERS), *AWKWARD_DATES]
IN_BODIES = [*AWKWARD_TEXT, *AWKWARD_NUMBERS, *AWKWARD_DATES, "\ud800", None, True, [], [[]], {}, {"\0\ud800": "\0"}]


class Target:
    def __init__(self, harness, redcap):
        self.harness, self.redcap, self.world = harness, redcap, World(harness, on_drug=lambda index: index < 20)
        self.trial, self.statuses, self.faults = self.world.trial, defaultdict(Counter), {}
        self._numbers, self._roles, self._blind = itertools.count(), {}, BlindTarget(harness)
        self.ids = ids = self._real_ids()
        self._narrower = {  # where one name stands for several kinds of thing
            "/redcap/": ("source", ["redcap"]),
            "/sources/": ("source", ["scales"]),
            "/quarantine/": ("message", ids["message"][1:]),
            "/deliveries/": ("message", ids["message"][:1]),
            "/audit/participant": ("id", ["P4"]),
            "/audit/decision": ("id", ["benefit-1", "bleeding-1"]),
            "/mass-changes/": ("batch", ids["batch"][1:]),
        }

    def _real_ids(self):
        trial, ids = self.trial, {name: values[:-1] for name, values in self.world.samples.items()}
        spare = self.harness.console(trial, "sponsor", "spare", email="spare@example.org").member
        self.harness.http.post(
            "/v1/admins", json={"name": "A", "email": "a@example.org"}, headers=trial.headers("admin")
        )
        connected = trial.must(200, "PUT", "redcap/redcap", "admin", json={"url": self.redcap.url, "token": TOKEN})
        screening = {"id": "s2", "type": "screening", "participant": "S2", "occurred_at": day(1).isoformat()}
        trial.post(screening | {"result": "declined", "reason": "Lives at 1 High Street"})
        return ids | {
            "entry": trial.logged("event")[-1]["seq"],
            "trial": [TRIAL],
            "member": [spare["id"], trial.member("sponsor", "uninvited", email="new@example.org")["id"]],
            "email": ["a@example.org", self.world.people["admin"].account.email],
            "key": [connected["trigger_url"].partition("key=")[2]],
            "recommendation": ids["name"],
        }

    def valid(self, operation, draw):
        """A request that names real things, and that the operation can be expected to understand."""
        ids = self.ids | {name: it for part, (name, it) in self._narrower.items() if part in operation.path}
        ids |= self._blind.ids if self._blind.takes(operation) else {}
        path = {it.name: draw.choice(ids[it.name]) for it in operation.path_parameters}
        query = {it.name: draw.choice(ids[it.name]) for it in operation.query if it.is_required or it.name == "key"}
        media_type, body = draw.choice(self._bodies(operation) or [(None, NOT_SET)])
        return operation.Case(path_parameters=path, query=query, body=body, media_type=media_type)

    def _bodies(self, operation):
        new, reason, people = f"n{next(self._numbers)}", {"reason": "As agreed."}, self.world.people
        about = {"id": new, "participant": new, "occurred_at": day(2).isoformat(), "site": "01"}
        enrolment = about | {"type": "enrolment", "arm": "drug", "baseline": {"age": 70}}
        harm = {"type": "adverse_event", "term": "Fall", "serious": True, "grade": 3, "aware_at": day(3).isoformat()}
        outcome = about | {"type": "outcome", "participant": "P4", "endpoint": "weight", "value": 70.5}
        row = {"participant": "P6", "weight": 72, "on": "2025-01-01"}
        protocol = self.world.protocol
        ours = {
            "create_trial": [protocol | {"id": new}],
            "post_events": [
                enrolment,
                [outcome, about | harm | {"id": f"{new}b", "participant": "P4"}],
                self.world.events[1] | {"id": new, "corrects": "e2"} | reason,
                ("application/cloudevents+json", cloudevent(new, enrolment, subject=new, time=about["occurred_at"])),
            ],
            "post_message": [row, ("application/cloudevents-batch+json", [cloudevent(new, row)]), ("text/plain", ODM)],
            "import_file": [
                (
                    "application/octet-stream",
                    f"participant,endpoint,value,occurred_at\n{new},weight,8,2025-01-01".encode(),
                )
            ],
            "take_redcap_trigger": [
                ("application/x-www-form-urlencoded", {"project_id": "42", "record": "1", "username": "nurse"})
            ],
            "connect_redcap": [{"url": self.redcap.url, "token": TOKEN, "keep_trigger": True}],
            "add_member": [{"name": new, "role": "dsmb", "email": "b@example.org", "webhook_url": self.redcap.url}],
            "invite_admin": [{"name": new, "email": f"{new}@example.org"}],
            "allocate": [{"participant": new, "site": "01", "baseline": {"age": 70}}],
            "act": [{"action": "record_review"} | reason, {"action": "resume", "rule": "bleeding"} | reason],
            "start_stream": [{"member": people["edc"].member["id"]} | reason],
            "rerun_quarantine": [{"source": "scales"}],
            "recommend": [{"advice": "continue", "rule": "benefit", "minutes": "Closed."} | reason],
            "propose_amendment": [{"protocol": protocol | {"id": TRIAL, "title": new}} | reason],
            "approve_amendment": [reason],
            "name_cut": [{"name": new, "at": self.harness.now.isoformat(), "share": False}],
            "order_analysis": [{"cut": "First meeting", "only": ["healing"]}],
            "record_review": [{"since": self.ids["date"][0], "until": self.ids["date"][0], "findings": "None."}],
            "request_erasure": [{"entry": self.ids["entry"]} | reason],
        }
        described = operation.definition.raw
        examples = described.get("requestBody", {}).get("content", {}).get(JSON, {}).get("examples", {})
        name = described["operationId"].partition("_v1_")[0]
        ours = self._blind.bodies(int(new[1:])) if self._blind.takes(operation) else ours
        bodies = ours.get(name) or [example["value"] for example in examples.values()]
        return [body if isinstance(body, tuple) else (JSON, body) for body in bodies]

    def grounded(self, case, draw):
        """Generated ids name nothing, so most are swapped for real ones."""
        real = self.valid(case.operation, draw)
        case = case.operation.Case(
            path_parameters=case.path_parameters, query=case.query, body=case.body, media_type=case.media_type
        )
        kept = {name: it for name, it in case.path_parameters.items() if name != "trial" and draw.random() < 0.2}
        case.path_parameters = real.path_parameters | kept
        case.query = case.query | {name: it for name, it in real.query.items() if draw.random() < 0.7}
        if isinstance(case.body, dict) and isinstance(real.body, dict) and draw.random() < 0.5:
            case.body = case.body | {name: it for name, it in real.body.items() if draw.random() < 0.8}
        return case

    def spoilt(self, operation, draw, most):
        """Valid requests, each with one value of the kind that databases and parsers choke on."""
        changes = [
            ("path_parameters", (it.name,), value)
            for it in operation.path_parameters
            if it.name != "trial" or operation.path.endswith(_OWN_DOORS)
            for value in IN_ADDRESSES
            if value
        ]
        changes += [("query", (it.name,), value) for it in operation.query for value in IN_ADDRESSES]
        changes = [(None, *it) for it in changes]
        for which, (media_type, body) in enumerate(self._bodies(operation)):
            values = IN_BODIES if media_type.endswith("json") else IN_ADDRESSES
            places = [it for it in _places(body) if it or media_type.endswith("json")]
            changes += [(which, "body", place, value) for place in places for value in values]
        for which, part, place, value in draw.sample(changes, min(most, len(changes))):
            case = self.valid(operation, draw)
            if which is not None:
                case.media_type, case.body = self._bodies(operation)[which]
            value = quote(value, safe="") if part == "path_parameters" else value
            setattr(case, part, _with(getattr(case, part), place, value))
            yield case

    def send(self, case, draw):
        """As a role that the operation lets in, and signed if it asks for that. Now and then any role goes first."""
        if case.operation.method.upper() == "PUT" and isinstance(case.body, dict):
            case.body = case.body | {"url": self.redcap.url}
        world = self._world_of(case)
        roles = self._roles.setdefault(case.operation.label, deque(_ROLES))
        if draw.random() < 0.1:
            self._call(case, draw.choice(roles))
        for _ in _ROLES:
            status, reply = self._call(case, roles[0])
            if status == 428:
                signer = {"user": world.people[roles[0]].account.email, "password": PASSWORD}
                case.body = case.body | {"signature": signer | {"statement": reply.json()["hash"]}}
                status, reply = self._call(case, roles[0])
            if status != 403 or case.path_parameters.get("trial", world.trial.id) != world.trial.id:
                break
            roles.rotate(-1)
        if status in (201, 202) and (name := _MAKES.get(case.operation.path.rpartition("/")[2])):
            self.ids[name].append(reply.json()["id"])  # each can be answered only once, so the more the better
        if status == 200 and case.operation.method.upper() == "PUT" and (url := reply.json().get("trigger_url")):
            self.ids["key"] = [url.partition("key=")[2]]  # the old one has stopped working

    def _world_of(self, case):
        return self._blind if self._blind.takes(case.operation) else self.world

    def _call(self, case, role):
        try:
            reply = case.call(
                app=self.harness.app,
                base_url="http://testserver",
                headers=self._world_of(case).trial.headers(role),
                allow_redirects=False,
                timeout=600,  # speed is for the benchmarks
            )
            self.statuses[case.operation.label][reply.status_code] += 1
            checks = [not_a_server_error, *([response_schema_conformance] if reply.status_code >= 400 else [])]
            case.validate_response(reply, checks=checks)
        except (Exception, BaseExceptionGroup) as error:
            sent = f"{role} {case.path_parameters} {case.query} {case.body!a}"
            error.add_note(f"{case.operation.label} as {sent:.600}")
            self.faults.setdefault((case.operation.label, type(error)), error)
            return None, None
        return reply.status_code, reply

    def evaluate(self):
        """What was accepted must be fit to evaluate and apply. Deliveries, fetches and other jobs are dropped."""
        while self.harness.queue:
            wake_up = self.harness.queue.pop(0)
            if wake_up.task == "evaluate" or wake_up.subject.endswith(" feed"):
                HANDLERS[wake_up.task](self.harness.service, wake_up.subject)


@cache
def operations_of(app):
    """Without their security, or one case in six would be spent on leaving the token out."""
    description = deepcopy(app.openapi())
    for operation in (it for methods in description["paths"].values() for it in methods.values()):
        operation.pop("security", None)
    schema = schemathesis.openapi.from_dict(description)
    return sorted((it.ok() for it in schema.get_all_operations()), key=_turn)


def _turn(operation):
    """Reads follow writes, so as to meet what those have stored; what takes things away comes last."""
    return ["PUT", "POST", "GET", "DELETE"].index(operation.method.upper())


def _places(content):
    yield ()
    inside = content.items() if isinstance(content, dict) else enumerate(content) if isinstance(content, list) else ()
    for key, part in inside:
        yield from ((key, *place) for place in _places(part))


def _with(content, place, value):
    if not place:
        return value
    changed = content.copy()
    changed[place[0]] = _with(content[place[0]], place[1:], value) if place[1:] else value
    return changed
