"""Seeded histories, checked at each step against a plain account of the shelves that the test keeps itself."""

import random
from collections import Counter
from dataclasses import replace
from datetime import date

import pytest
from scipy.stats import chisquare

from support.kits import ARMS, Pharmacy, kit_list
from trialwatch.conduct.draws import uniform
from trialwatch.conduct.saved.stock import Kit, Stock
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Differences, recompute
from trialwatch.operations.state import shelves

SITES = ["01", "02"]


class Account:
    def __init__(self, pharmacy, draw):
        self.pharmacy, self.draw = pharmacy, draw
        self.shelf, self.visits, self.sites, self.waiting = {}, {}, {}, set()

    def supply(self, site):
        kits = kit_list(self.draw.randint(1, 3), self.draw.random(), len(self.pharmacy.arms) + 1, site=site)
        self.pharmacy.upload(kits, despite_pattern="Simulated")
        self.shelf |= {kit["number"]: site for kit in kits}

    def take(self, reply, name, visit, code):
        """A site is served exactly when it holds both arms, and then from its own shelf."""
        held = {self.pharmacy.arms[kit] for kit, site in self.shelf.items() if site == self.sites[name]}
        assert reply.status_code == (201 if held == {*ARMS} else 409), reply.text
        assert not any(arm in reply.text for arm in ARMS)
        if reply.status_code == 201:
            self.visits[name, visit] = kit = code(reply.json())
            assert self.shelf.pop(kit) == self.sites[name]
            assert len({self.pharmacy.arms[it] for (who, _), it in self.visits.items() if who == name}) == 1
        return reply.status_code == 201

    def step(self, number):
        draw, pharmacy, site = self.draw, self.pharmacy, self.draw.choice(SITES)
        what = draw.choice(["supply", "allocate", "allocate", "visit", "visit", "replace", "move", "lose"])

        def post(route, **body):
            return pharmacy.trial.call("POST", route, "edc", json=body)

        if what == "supply" or not self.shelf:
            self.supply(site)
        elif what == "allocate" or not self.visits:
            self.sites[name := f"P{number}"] = site
            self.take(post("allocations", participant=name, site=site), name, "allocation", lambda it: it["code"])
        elif what == "visit":
            key = name, visit = draw.choice(list(self.visits))[0], str(draw.randint(2, 4))
            reply = post("dispensings", participant=name, visit=visit, another_visit=True)
            if key in self.visits and key not in self.waiting:
                assert reply.json()["code"] == self.visits[key]
            elif self.take(reply, name, visit, lambda it: it["code"]):
                self.waiting.discard(key)
        elif what == "replace":
            key = name, visit = draw.choice(list(self.visits))
            reply = post("kits/replacements", participant=name, kit=self.visits[key])
            served = self.take(reply, name, visit, lambda it: it["replacement"]["code"])
            self.waiting = self.waiting - {key} if served else self.waiting | {key}
        elif what == "move":
            kits = draw.sample(list(self.shelf), k=min(3, len(self.shelf)))
            pharmacy.post("kits/moves", "pharmacist", kits=kits, site=site)
            self.shelf |= dict.fromkeys(kits, site)
        else:
            del self.shelf[kit := draw.choice(list(self.shelf))]
            pharmacy.mark("lost", kit)


@pytest.mark.parametrize("seed", [0, *(pytest.param(it, marks=pytest.mark.slow) for it in (1, 2))])
def test_each_kit_is_in_one_place_and_the_log_gives_the_same_stock_again(harness, seed, monkeypatch):
    monkeypatch.setattr(shelves, "FEW", 4)  # so that the stock is saved apart, as a large one is
    monkeypatch.setattr("trialwatch.conduct.saved.stock._PAGE", 2)
    account = Account(pharmacy := Pharmacy(harness), random.Random(seed))
    for number in range(120 if seed else 40):
        account.step(number)
    kits = pharmacy.kits()
    assert {number: kit["site"] for number, kit in kits.items() if kit["status"] == "in_stock"} == account.shelf
    stock = pharmacy.trial.must(200, "GET", "kits/stock", "pharmacist")["sites"]
    counted = Counter({(site["site"], it["arm"]): it["available"] for site in stock for it in site["arms"]})
    assert counted == Counter((site, pharmacy.arms[kit]) for kit, site in account.shelf.items())

    assert recompute(Export(pharmacy.trial.export().splitlines())).allocations
    alerts = pharmacy.trial.items("alerts", "pharmacist")
    pharmacy.trial.must(202, "POST", "rebuild", "statistician", json={"reason": "To compare"})
    assert (pharmacy.kits(), pharmacy.trial.items("alerts", "pharmacist")) == (kits, alerts)


@pytest.mark.parametrize("database_url", [None])
def test_recomputing_finds_a_kit_that_was_not_the_one_drawn(harness):
    pharmacy = Pharmacy(harness, kit_list(6, site="01"))
    arm = pharmacy.arms[pharmacy.enrol("P1")]
    chosen = {"participant": "P1", "visit": "2", "kit": pharmacy.in_stock(arm)[0], "arm": arm}
    with harness.service.writing(pharmacy.trial.id) as transaction:
        transaction.append([Draft("dispensing", data=chosen | {"draw": {"number": 2, "value": 0.0, "among": 5}})])
    with pytest.raises(Differences, match="the kit is not the one that the seed"):
        recompute(Export(pharmacy.trial.export().splitlines()))


def test_every_suitable_kit_is_as_likely_as_any_other_whatever_its_number_or_expiry():
    stock = Stock()
    for number in range(12):
        stock.put(Kit(str(number), "sham", expiry=date(2030, 1 + number % 3, 1), site="01"))
    for number in ("0", "4"):
        stock.put(replace(stock.kit(number), standing="lost"))
    drawn = Counter(
        stock.draw("01", "sham", lambda _: True, uniform("a seed", f"kit {it}"))[0].number for it in range(2000)
    )
    assert drawn.keys() == set(map(str, range(12))) - {"0", "4"}
    assert chisquare(list(drawn.values())).pvalue > 0.01
