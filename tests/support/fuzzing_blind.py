"""The double-blind trial that generated requests about kits, serious cases and unblinding are thrown at."""

import re

from support.kits import ARMS, Pharmacy, as_csv, kit_list

_ITS_ROUTES = re.compile(r"\{trial\}/(kits|dispensings|arms?|cases|unblindings|case-unblindings|code-lists)(/|$)")
_CASE = {"participant": "P1", "event": "adverse_event P1"}


class BlindTarget:
    def __init__(self, harness):
        self.harness, pharmacy = harness, Pharmacy(harness, kit_list(20, site="01"))
        self.trial, self.people = pharmacy.trial, {"safety_monitor": harness.console(pharmacy.trial, "safety_monitor")}
        self._given = {name: pharmacy.enrol(name) for name in ("P1", "P2")}
        self._spare = pharmacy.in_stock(ARMS[0])[0]
        pharmacy.report("adverse_event", "P1", term="Hepatitis", serious=True)
        self._report = _CASE | {"kind": "initial", "sent_at": harness.now.isoformat(), "recipients": ["Regulator"]}
        self.ids = {"trial": [self.trial.id]} | {name: [value] for name, value in _CASE.items()}

    def takes(self, operation):
        return _ITS_ROUTES.search(operation.path) is not None

    def bodies(self, number):
        reason, kits, table = {"reason": "As agreed."}, {"kits": [self._spare]}, "application/octet-stream"
        visit = {"participant": "P1", "visit": f"week {number}"}
        return {
            "add_kit_list": [(table, as_csv(kit_list(1, first=1000 + 2 * number)))],
            "move_kits": [kits | {"site": "02"}],
            "mark_kits": [kits | {"mark": "quarantined"} | reason],
            "redate_kits": [kits | {"expiry": "2099-03-31"} | reason],
            "replace_kit": [{"participant": "P2", "kit": self._given["P2"], "fault": "damaged"}],
            "record_given": [visit | {"kit": self._spare} | reason],
            "dispense": [visit | {"another_visit": True}],
            "assess": [_CASE | {"cause": "probable", "expected": False, "text": "It is not in the brochure."}],
            "ask": [_CASE | {"text": "Any alcohol?"}],
            "answer": [_CASE | {"question": 1, "text": "None."}],
            "add_note": [_CASE | {"text": "Read."}],
            "record_report": [self._report],
            "withdraw_report": [_CASE | {"report": "step_0", "text": "It was another case."}],
            "unblind": [{"participant": "P2"} | reason],
            "unblind_case": [_CASE | reason],
            "load_code_list": [(table, f"participant,arm\nE{number},{ARMS[0]}".encode())],
        }
