"""A double-blind trial to walk: with a code list, kits, cases, laboratory results and code-breaks."""

import re
from collections import Counter, defaultdict
from email import message_from_bytes, policy
from functools import cached_property
from random import Random

from support.blind import allocate, arms_of, load, unblind, without_arms
from support.walk import _RANDOM, TRIAL, World, words_in
from trialwatch.protocol.withholding import withheld

KIT = re.compile(r"KIT\d{4}")
_TOKEN = re.compile(r"\btw_[\w-]+")
_ALLOCATED = [f"P{number}" for number in range(41, 47)]
_HALTING = {"kind": "halting", "notify": ["safety_monitor"]}
_LIVER = {"all": [{"analyte": ["ALT"], "times_upper_limit": {"at_least": 3}}]}


class BlindWorld(World):
    """Forty were randomised elsewhere, and `on_drug` gives their arms. `secrets` decide the kits of six more."""

    further_urls = (f"/v1/trials/{TRIAL}/arm?participant=P46", f"/console/trials/{TRIAL}/blinding?search=")

    def __init__(self, harness, on_drug, webhooks, *, seed, sizes, complete):
        self._secrets = {"practice_seed": seed, "allocation": {"method": "blocks", "sizes": sizes}}
        self._complete, self._kits, self.answers = complete, [], defaultdict(list)
        self._webhooks = webhooks
        super().__init__(harness, on_drug)
        self._called = {role: _bodies(server) for role, server in webhooks.items()}

    def amended(self, protocol):
        rules = {
            "bleeding": protocol["rules"]["bleeding"] | {"notify": ["dsmb"]},  # or the monitor would rightly be told
            "severe": _HALTING | {"adverse_event": {"grade": {"at_least": 3}}, "at_least": 2},
            "liver": _HALTING | {"laboratory": _LIVER},
            "by_arm": _HALTING | {"adverse_event": {"serious": True}, "per": "arm", "at_least": 3, "notify": ["dsmb"]},
        }
        return protocol | self._secrets | {"blinding": "double", "rules": protocol["rules"] | rules}

    def begin(self):
        for role, server in self._webhooks.items():
            self.trial.member(role, f"{role} with a webhook", webhook_url=server.url)
        self._record_answers()
        self.events, arms = without_arms(self.events)
        self.events.add("enrolment", "E1", site="01", code="E1")
        self.trial.post(self.events)
        load(self.trial, arms | ({"E1": "drug", "E2": "placebo"} if self._complete else {}))
        self._dispense()
        self.arms = arms_of(self.trial)
        self._report_harms()

    def _meet(self, protocol):
        super()._meet(withheld(protocol))

    def _record_answers(self):
        call = self.trial.call

        def recording(method, route, who, **request):
            reply = call(method, route, who, **request)
            self._kits += [it for it in KIT.findall(reply.text) if who == "site" and it not in self._kits]
            if method == "POST" and route != "unblindings":  # which alone may differ
                self.answers[who].append(reply)
            return reply

        self.trial.call = recording

    def _dispense(self):
        trial, first = self.trial, len(self.events)
        arms = Random(self._secrets["practice_seed"]).sample(["drug", "placebo"] * 14, 28)
        rows = (f"KIT{number:04},{arm},01,2040-01-31\n" for number, arm in enumerate(arms))
        trial.must(201, "POST", "kits", "pharmacist", content="number,arm,site,expiry\n" + "".join(rows))
        codes = allocate(trial, *_ALLOCATED)
        trial.act("site", "cancel_allocation", participant="P42")
        for name in _ALLOCATED[1:]:
            self.events.add("enrolment", name, site="01", code=codes["P44" if name == "P43" else name])
        self.events.add("treatment", "P45", code=codes["P46"])
        self.events.add("treatment", "P44")
        trial.post(self.events[first:], "site")
        visit = {"participant": "P46", "visit": "week 4", "another_visit": True}
        trial.must(201, "POST", "dispensings", "site", json=visit)
        fault = {"participant": "P46", "kit": codes["P46"], "fault": "damaged"}
        trial.must(201, "POST", "kits/replacements", "site", json=fault)
        trial.must(422, "POST", "events", "site", json=self.events[first] | {"id": "e0", "arm": "drug"})
        # Two sites that each lack an arm are refused alike, whichever arm it is.
        lacking = "drug" if self._complete else "placebo"
        trial.must(201, "POST", "kits", "pharmacist", content=f"number,arm,site\nKIT9000,{lacking},02\n")
        trial.must(409, "POST", "allocations", "edc", json={"participant": "P50", "site": "02"})

    def _report_harms(self):
        trial, first, add = self.trial, len(self.events), self.events.add
        for name in ("P4", "P45", "P46"):
            active = self.arms[name] == "drug"
            add("dosing", name, on=1, amount=50 * active, unit="mg")
            add("sample", name, on=2, analyte="drug level", value=7.5 * active)
            for on, value in ((0, 20), (5, 150)):
                add("laboratory", name, on=on, analyte="ALT", value=value, unit="U/L", upper_limit=40)
            add("laboratory", name, on=6, analyte="ALT", value=90)
            case = add("adverse_event", name, on=7, term="Hepatitis", serious=True, grade=3, relation="probable")
        trial.post(self.events[first:])
        self.case = {"participant": "P46", "event": case["id"]}
        trial.must(201, "POST", "cases/questions", "safety_monitor", json=self.case | {"text": "Any alcohol?"})
        trial.must(201, "POST", "cases/answers", "site", json=self.case | {"question": 1, "text": "None."})
        assessment = self.case | {"cause": "possible", "expected": False, "text": "It is not in the brochure."}
        self.people["safety_monitor"].signed_call("cases/assessments", assessment)
        for role in ("site", "safety_monitor"):
            trial.member(role, f"another {role}")
        trial.must(201, "POST", "case-unblindings", "another safety_monitor", json=self.case | {"reason": "To report."})
        report = {"kind": "initial", "sent_at": self.harness.now.isoformat(), "recipients": ["Regulator"]}
        report["was_sent"] = self.arms["P46"] == "drug"
        trial.must(201, "POST", "cases/reports", "another safety_monitor", json=self.case | report)
        for name in ("P41", "P45"):
            unblind(trial, name, who="another site")

    @cached_property
    def samples(self):
        samples = super().samples
        samples["participant"] = ["P4", "P41", "P45", "P46", "E1"]
        samples["event"] = [samples["event"][1], self.case["event"]]
        samples["rule"] = [*samples["rule"], "severe", "liver", "by_arm"]
        samples["decision"] = [*samples["decision"], "severe-1", "liver-1", "by_arm-1"]
        return samples

    def seen_by(self, role):
        """Every byte of every answer and message, but for random ids. A kit is named by when it was given out."""
        walked = {route.path: found.values() for route, found in self.walk(role).items()}
        seen = {
            path: {(reply.status_code, self._named(_content(reply))) for reply in replies}
            for path, replies in (walked | {"answers": self.answers[role]}).items()
        }
        folder = self.harness.settings.data_dir / "mail"
        mail = (message_from_bytes(it.read_bytes(), policy=policy.default) for it in folder.rglob("*.eml"))
        theirs = [self._named(f"{it['Subject']} {it.get_content()}") for it in mail if it["To"].startswith(f"{role}@")]
        called = list(map(self._named, self._called.get(role, ())))
        return seen | {"mail": set(Counter(theirs).items()), "webhooks": set(Counter(called).items())}

    def _named(self, text):
        return _RANDOM.sub("", KIT.sub(lambda it: f"kit {self._kits.index(it[0])}", _TOKEN.sub("", text)))


def _bodies(server):
    """They are taken out, so that the server can go on to serve another trial at the same address."""
    return [server.received.get()[1].decode() for _ in range(server.received.qsize())]


def _content(reply):
    """A kit's number cannot be replaced in a PDF's compressed bytes."""
    return words_in(reply) if reply.url.path.endswith("/sheet") else reply.content.decode("latin-1")
