"""A kind of rule from another package, on a time to event, with three arms."""

from dataclasses import replace
from datetime import timedelta
from typing import Literal

import pytest

from support.fold import Fold
from support.plugins import installed
from support.trials import day, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules import CloseArm, Judgement, LookDesign, LookSettings, RuleKind, Verdict
from trialwatch.rules.look_settings import Schedule
from trialwatch.rules.selection import SelectingDesign

ARMS = ("drug", "placebo", "other")


class RateSettings(LookSettings):
    kind: Literal["rates"]
    looks: Schedule
    reads: str = "follow_up"


class Rates(LookDesign):
    """Closes an arm with more than one death in 100 days at risk."""

    def observe(self, participant):
        if self.settings.reads == "adverse_events":
            return len(participant.adverse_events)
        if self.settings.reads == "value":
            return participant.value("death")
        if self.settings.reads == "summary":
            follow_up = participant.follow_up("death")
            return follow_up and (
                follow_up.time.days,
                follow_up.event,
                participant.value("well"),
                participant.withdrawn,
            )
        return super().observe(participant)

    def decide(self, data, look):
        if self.settings.reads == "summary":
            return Judgement("continue", 0, {arm: sorted(map(repr, data[arm])) for arm in data}, "Seen.")
        deaths = {arm: sum(it.event for it in data[arm].elements()) for arm in data}
        days = {arm: sum((it.time for it in data[arm].elements()), timedelta()).days for arm in data}
        closed = tuple(CloseArm(arm) for arm in data if 100 * deaths[arm] > days[arm])
        values = {"deaths": deaths, "days": days, "final": look.final}
        n = sum(it.total() for it in data.values())
        return Judgement("drop" if closed else "continue", n, values, "Rates are compared.", effects=closed)


VERDICTS = {"continue": Verdict("Continue"), "drop": Verdict("Drop an arm")}
KIND = RuleKind(name="rates", title="Rates", version="1", settings=RateSettings, design=Rates, verdicts=VERDICTS)


@pytest.fixture(autouse=True)
def _rates(request):
    with installed(replace(KIND, design=getattr(request, "param", Rates))):
        yield


def protocol(others=None, **keys):
    rule = {"kind": "rates", "endpoint": "death", "looks": [2, 3], "notify": ["dsmb"]} | keys
    endpoints = {"death": {"type": "time_to_event", "better": "longer"}}
    return two_arms(endpoints, rule=rule, **others or {}) | {"arms": list(ARMS), "clock": "recorded"}


def two_deaths(**keys):
    """Two on each arm from day 0. Both on `other` die, on days 10 and 20, and that is reported on day 60."""
    fold = Fold(protocol(**keys))
    people = [fold.events.enrol(arm=arm) for arm in ARMS * 2]
    fold.events.day = 60
    deaths = [fold.events.outcome(people[index], "death", True, on=on) for index, on in ((2, 10), (5, 20))]
    return fold, [people[index] for index in (0, 1, 3, 4)], deaths


def contact(fold, people, on=50):
    for person in people:
        fold.events.outcome(person, "death", False, on=on)


def test_it_waits_for_every_arm_and_is_handed_the_follow_up_at_the_cut_off():
    fold, alive, _ = two_deaths()
    contact(fold, alive[::2])
    assert (fold.looks, fold.status.rules["rule"].verdict) == ([], "not_evaluable")
    contact(fold, alive[1::2])
    (look,) = fold.looks
    assert (look.verdict, look.n, look.values["days"]) == ("drop", 6, {"drug": 40, "placebo": 40, "other": 30})
    assert look.reason.startswith("Rates are compared. Up to")
    assert "follow-up is complete" in look.reason


def test_a_death_after_the_cut_off_belongs_to_the_next_look_and_only_that_one_is_final():
    fold, alive, _ = two_deaths()
    fold.events.outcome(alive[0], "death", True, on=30)
    contact(fold, alive[1:])
    assert [(it.values["deaths"]["drug"], it.values["final"]) for it in fold.looks] == [(0, False), (1, True)]


def test_whatever_it_makes_of_a_participant_it_learns_nothing_from_after_the_cut_off():
    fold, alive, _ = two_deaths(reads="summary", looks=[2, 9])
    fold.events.outcome(alive[0], "well", True, on=15)
    fold.events.outcome(alive[2], "well", True, on=25)
    fold.events.outcome(alive[2], "death", True, on=30)
    fold.events.add("withdrawal", alive[0], on=55)
    contact(fold, [alive[0], alive[1], alive[3]])
    assert fold.looks[0].values["drug"] == ["(20, False, None, False)", "(20, False, True, False)"]


def test_its_verdict_and_effects_are_withheld_on_too_little_follow_up_and_given_once_that_comes():
    fold, alive, _ = two_deaths()
    fold.act("dsmb", "stop")
    first = fold.looks[0]
    assert (first.verdict, list(first.effects)) == ("not_evaluable", [])
    contact(fold, alive)
    assert [it.verdict for it in fold.looks if it.supersedes == first.id] == ["drop"]


def test_a_correction_has_its_look_decided_again():
    fold, alive, _ = two_deaths()
    death = fold.events[-2]
    contact(fold, alive)
    fold.events.correct(death, value=False, final=True)
    assert [it.values["deaths"]["other"] for it in fold.looks] == [2, 1]


class Concurrent(Rates):
    def observe(self, participant):
        return " ".join(participant.open_arms)

    def decide(self, data, look):
        return Judgement("drop", 0, dict(data["placebo"]), "Counted.", effects=(CloseArm("other"),))


@pytest.mark.parametrize("_rates", [Concurrent], indirect=True)
def test_it_can_tell_which_arms_were_open_to_each_participant():
    fold, alive, _ = two_deaths()
    contact(fold, alive)
    assert fold.status.closed_arms == ["other"]
    fold.events.day = 70
    late = fold.events.enrol(arm="placebo")
    fold.events.day = 90
    fold.events.outcome(late, "death", True, on=80)
    contact(fold, alive, on=85)
    assert (fold.looks[1].values["drug placebo other"], fold.looks[1].values["drug placebo"]) == (2, 1)


class ClosesQuietly(Rates):
    def decide(self, data, look):
        idle = tuple(CloseArm(arm) for arm in data if data[arm].total() < 2)
        return Judgement("continue", 0, {}, "An arm with one participant is closed.", effects=idle)


@pytest.mark.parametrize("_rates", [ClosesQuietly], indirect=True)
def test_no_arm_is_closed_on_a_correction_that_is_half_done():
    fold, alive, _ = two_deaths(min_follow_up=0.1)
    contact(fold, alive)
    fold.events.retract(fold.events[-1])
    assert [list(it.effects) for it in fold.looks] == [[]]
    assert fold.notices("look_waits")[-1].summary.startswith("A retraction has taken away")


def test_it_may_look_at_every_so_many_events():
    fold, alive, _ = two_deaths(looks={"first": 1, "every": 1})
    contact(fold, alive)
    assert [it.values["days"]["drug"] for it in fold.looks] == [20, 40]


@pytest.mark.parametrize(("reads", "said"), [("adverse_events", "adverse events"), ("value", "use `follow_up`")])
def test_reading_what_cannot_be_cut_off_fails_at_the_first_participant(reads, said):
    fold = Fold(protocol(reads=reads))
    fold.events.enrol(arm="drug")
    (failure,) = fold.notices("failure")
    assert said in failure.summary


def test_it_cannot_take_its_looks_from_another_rule():
    leader = {"kind": "rates", "endpoint": "well", "looks": [5], "notify": ["dsmb"]}
    with pytest.raises(InvalidInput, match="a time to event needs looks of its own"):
        load_protocol(protocol({"leader": leader}, looks={"with": "leader"}))


@pytest.mark.parametrize("_rates", [SelectingDesign], indirect=True)
def test_a_family_whose_driver_has_no_cut_offs_is_refused():
    with pytest.raises(InvalidInput, match="is a time to event, which rates cannot analyse"):
        load_protocol(protocol())


class Entrants(Rates):
    def observe(self, participant):
        return f"{participant.enrolled_at.date()} {participant.dose_received}"

    def decide(self, data, look):
        return Judgement("continue", 0, {"drug": sorted(data["drug"])}, "Seen.")


@pytest.mark.parametrize("_rates", [Entrants], indirect=True)
def test_at_a_cut_off_a_design_reads_the_day_of_enrolment_and_the_dose_received():
    fold, alive, _ = two_deaths()
    fold.events.add("treatment", alive[0], on=0)
    contact(fold, alive)
    assert fold.looks[0].values["drug"] == [f"{day(0).date()} 0", f"{day(0).date()} None"]
