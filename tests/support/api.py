"""One trial, as its members see it over HTTP."""

import secrets

ADMIN_TOKEN = "the-tests-admin-token"


class TrialApi:
    def __init__(self, http, protocol, settle=lambda: None, name=None):
        self.http, self._settle, self.id = http, settle, name or f"trial-{secrets.token_hex(4)}"
        self.tokens, self.sequence = {"admin": ADMIN_TOKEN}, 0
        created = http.post("/v1/trials", json=protocol | {"id": self.id}, headers=self.headers("admin"))
        assert created.status_code == 201, created.text
        self.public_key = created.json()["public_key"]

    @classmethod
    def existing(cls, harness, name, tokens=()):
        trial = cls.__new__(cls)
        trial.http, trial._settle, trial.id = harness.http, harness.work, name
        trial.tokens, trial.sequence = {"admin": ADMIN_TOKEN, **dict(tokens)}, 0
        return trial

    def member(self, role, alias=None, **more):
        body = {"name": f"The {alias or role}", "role": role} | ({"site": "01"} if role == "site" else {}) | more
        member = self.must(201, "POST", "members", "admin", json=body)
        self.tokens[alias or role] = member["token"]
        return member

    def headers(self, who):
        if who not in self.tokens:
            self.member(who)
        return {"Authorization": f"Bearer {self.tokens[who]}"}

    def call(self, method, route, who, **request):
        return self.http.request(
            method, f"/v1/trials/{self.id}/{route}".rstrip("/"), headers=self.headers(who), **request
        )

    def must(self, status, method, route, who, **request):
        reply = self.call(method, route, who, **request)
        assert reply.status_code == status, reply.text
        return reply.json()

    def post(self, events, who="edc"):
        receipt = self.must(202, "POST", "events", who, json=events)
        self.sequence = max(self.sequence, receipt["sequence"])
        return receipt

    def act(self, who, action, status=201, **more):
        return self.must(status, "POST", "actions", who, json={"action": action, "reason": "as agreed"} | more)

    def status(self, who="statistician"):
        self.headers(who)
        self._settle()
        status = self.must(200, "GET", "status", who, params={"wait_for": self.sequence})
        assert status["evaluated_through"] >= self.sequence
        return status

    def items(self, route, who="statistician", **query):
        self.status(who)
        items = []
        while True:
            page = self.must(200, "GET", route, who, params=query)
            items += page["items"]
            if page["next"] is None:
                return items
            query["cursor"] = page["next"]

    def logged(self, kind):
        return self.items("audit", kind=kind)

    def export(self, **query):
        self.status()
        reply = self.call("GET", "audit/export", "inspector", params=query)
        assert reply.status_code == 200
        return reply.content
