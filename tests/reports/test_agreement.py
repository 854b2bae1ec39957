"""On untidy trials, the overview, the API and both reports give the same figures, and each table adds up."""

import random
import re

import pytest

from support.fold import Fold
from support.reports import Html, cut, fetch
from support.trials import Events, efficacy, two_arms, untidy

SCALE = {"type": "ordinal", "levels": [0, 1, 2, 3, 4, 5, 6], "better": "lower", "window": "30d", "final": [6]}
DEATHS = {
    "scale": {"mrs": SCALE, "death": {"type": "binary", "from": "mrs", "where": {"at_least": 6}}},
    "binary": {"death": {"type": "binary", "window": "30d"}},
    "timed": {"death": {"type": "time_to_event", "better": "longer"}},
}


def with_deaths(seed, told):
    """Also who is dead, by any of three ways of telling it. Some deaths are told twice, and some are retracted."""
    protocol, events = untidy(seed, 50)
    protocol["endpoints"] |= DEATHS[told]
    draw, dead = random.Random(seed), set()
    for event in events:
        if event["type"] == "enrolment":
            event["site"] = f"0{int(event['participant'][1:]) % 3}"
    events.add("screening", "S1", result="ineligible", reason="Too old", site="01")
    for person in (f"P{number}" for number in range(1, 51)):
        ways = draw.sample(["event", "withdrawal", "outcome"], draw.choice([0, 0, 0, 0, 1, 2]))
        reports = [tell_death(events, person, way, told) for way in ways]
        if reports and draw.random() < 0.2:
            events.retract(reports.pop())
        dead |= {person} if reports else set()
        for _ in range(int(person[1:]) % 7 // 3):
            events.add("adverse_event", person, term="Fall", serious=int(person[1:]) % 2 == 0, grade=2)
        if draw.random() < 0.1:
            events.add("withdrawal", person, reason="Lost to follow-up")
        if draw.random() < 0.2:
            events.add("treatment", person, arm=draw.choice(["drug", "placebo"]))
    return protocol, events, dead


def tell_death(events, person, way, told):
    if way == "event":
        return events.add("adverse_event", person, term="Stroke", serious=True, grade=5)
    if way == "withdrawal":
        return events.add("withdrawal", person, reason="Died at home")
    return events.outcome(person, *(("mrs", 6) if told == "scale" else ("death", True)))


def counts(cells):
    return [int(cell.split()[0]) for cell in cells]


def by_heading(report, caption):
    headings = [label for label, *cells in report.tables[caption][1:] if not cells]
    return {it: {label: counts(cells) for label, cells in report.rows(caption, it).items()} for it in headings}


def total(report, caption, label):
    return counts(report.rows(caption).get(label, ["0"]))[-1]


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
@pytest.mark.parametrize(("seed", "told"), list(enumerate(DEATHS)))
def test_pages_api_and_reports_agree_and_add_up(harness, seed, told):
    protocol, events, dead = with_deaths(seed, told)
    trial = harness.trial(protocol)
    trial.post(events)
    status, page = trial.status(), harness.console(trial, "dsmb").get("overview").text
    pooled, closed = (Html(fetch(trial, report)) for report in cut(trial))
    retracted = {it["corrects"] for it in events if it["type"] == "retraction"}
    enrolments = [it for it in events if it["type"] == "enrolment" and it["id"] not in retracted]
    enrolled = {it["participant"] for it in enrolments}

    assert status["enrolled"] == len(enrolled)
    assert re.search(rf"\b{len(enrolled)} ?Enrolled", page)
    assert total(closed, "Flow of participants", "Died") == len(dead & enrolled) > 5
    assert "Died" not in pooled.rows("Flow of participants")
    assert "In follow-up" not in pooled.text
    for report in (pooled, closed):
        sizes = counts(report.rows("Flow of participants")["Enrolled"])
        assert sizes[-1] == len(enrolled)
        outcomes = by_heading(report, "Outcomes recorded")
        for rows in (*by_heading(report, "Flow of participants").values(), *outcomes.values()):
            whole = [row for label, row in rows.items() if not label.startswith("Of those")]
            assert [sum(column) for column in zip(*whole, strict=True)] == sizes
            assert all(len(row) == 1 or sum(row[:-1]) == row[-1] for row in rows.values())
        overdue, early = (status["queries"].get(kind, 0) for kind in ("overdue", "provisional"))
        for label, count in (("Overdue", overdue + early), ("Of those, last assessed before the window", early)):
            assert sum(rows.get(label, [0])[-1] for rows in outcomes.values()) == count
        assert f"{status['queries'].get('overdue', 0)} Overdue outcomes" in page
        deviating = total(report, "Participants with a deviation", "Any of those below")
        assert re.search(rf"\b{deviating} ?Participants with a deviation", page)
        assert total(report, "Other open data queries", "Reports that disagree") == status["queries"]["conflict"]
        for site in ("00", "01", "02"):
            at_site = len({it["participant"] for it in enrolments if it["site"] == site})
            assert counts(report.rows("Enrolment by site")[site][: len(sizes)])[-1] == at_site
            assert re.search(rf"\b{site} {at_site}\b", page)
    sentence = status["rules"]["benefit"]["next_look"]["sentence"]
    assert sentence in page
    assert sentence in closed.text

    serious = [it["participant"] for it in events if it.get("serious") and it["id"] not in retracted]
    assert len(closed.tables["Every serious event"]) - 1 == len(serious)  # it lists even those who are not enrolled
    serious = [person for person in serious if person in enrolled]
    assert len(serious) > len(set(serious)) > 5
    for report in (pooled, closed):
        rows = [row for table in report.tables.values() for row in table]
        for label in ("Had a serious adverse event", "A serious event"):
            assert next(counts(row[1:])[-1] for row in rows if row[0] == label) == len(set(serious))
        assert next(counts(row[1:])[-1] for row in rows if row[0] == "Serious") == len(serious)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_the_number_at_a_look_is_the_same_everywhere_after_more_have_enrolled(harness):
    trial, events = harness.trial(two_arms(benefit=efficacy([24, 60]))), Events()
    events.group("drug", "well", 6, 12)
    events.group("placebo", "well", 5, 12)
    events.group("drug", "well", 3, 7)
    trial.post(events)
    now = trial.status()["rules"]["benefit"]
    looks = trial.must(200, "GET", "decisions", "dsmb")["items"]
    closed = Html(fetch(trial, cut(trial)[1]))

    assert {it["n"] for it in looks} == {24}
    assert {row[2] for row in closed.tables["Decisions, as logged"][1:]} == {"24"}
    page = harness.console(trial, "dsmb").get(f"overview/decisions/{looks[-1]['id']}").text
    for text in (page, closed.text):
        assert all(re.search(rf"\b{well} ?(of|/) ?12\b", text) for well in (6, 5)), text
    assert now["n"] == now["next_look"]["counted"] == total(closed, "Flow of participants", "Can be analysed") == 31


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_a_pooled_row_is_true_of_everyone_in_it_or_is_left_out(harness):
    relapse = {"relapse": {"type": "time_to_event", "better": "longer", "window": "365d"}}
    protocol = two_arms(relapse, benefit=efficacy([20, 40], endpoint="relapse"))
    trial, events = (
        harness.trial(protocol | {"clock": "occurred", "dsmb_reports": {"share_with_sites": True}}),
        Events(),
    )
    for given in ("drug", "drug", "placebo"):
        person = events.enrol(arm="drug", site="01")
        events.add("treatment", person, arm=given)
        events.outcome(person, "relapse", False, on=10)
    events.add("withdrawal", "P1", on=11, reason="Died")
    trial.post(events)
    cut(trial)
    listed = trial.must(200, "GET", "reports", "dsmb")["items"]
    pooled, closed, shared = (
        Html(fetch(trial, next(it["id"] for it in listed if it["kind"] == kind)))
        for kind in ("open", "closed", "open_for_sites")
    )

    assert by_heading(shared, "Flow of participants")["Treatment"] == {"Treated": [3]}
    assert total(pooled, "Flow of participants", "Treated as assigned") == 2
    assert total(closed, "Flow of participants", "Can be analysed") == 3
    for report in (pooled, shared):
        assert total(report, "Flow of participants", "Withdrawn, for any reason") == 1
        assert "Withdrew or were lost" not in report.text
        assert "Can be analysed" not in report.text


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_a_death_known_early_is_counted_in_the_closed_report_and_leaves_no_trace_in_the_open_one(harness):
    trial, events = harness.trial(two_arms(DEATHS["binary"]) | {"clock": "occurred"}), Events()
    events.group("drug", "bleed", 0, 10)
    trial.post(events)
    before = Html(fetch(trial, cut(trial)[0]))
    trial.post([events.outcome(person, "death", True, on=2) for person in ("P1", "P2", "P3")])
    pooled, closed = (Html(fetch(trial, report)) for report in cut(trial, "Second meeting"))
    assert {label: row[-1] for label, row in by_heading(closed, "Outcomes recorded")["Death"].items()} == {
        "Recorded": 3,
        "Of those, known before the window opened": 3,
        "Awaited": 7,
        "Overdue": 0,
    }
    assert [total(closed, "Flow of participants", it) for it in ("In follow-up", "Died")] == [7, 3]
    for caption in ("Flow of participants", "Outcomes recorded"):
        assert pooled.tables[caption] == before.tables[caption]


@pytest.mark.parametrize(
    ("endpoints", "clocks", "advice"),
    [
        ({"mrs": SCALE}, {}, "add the endpoint `death: {type: binary, from: mrs, where: {one_of: [6]}}`"),
        ({"mortality_day_28": {"type": "binary"}}, {}, "write `clocks: {death: mortality_day_28}`"),
        ({"overall_survival": DEATHS["timed"]["death"]}, {}, "write `clocks: {death: overall_survival}`"),
        ({"overall_survival": DEATHS["timed"]["death"]}, {"death": "overall_survival"}, None),
        ({"death_or_stroke": {"type": "binary"}, "survival": {"type": "binary"}}, {}, None),
        (DEATHS["scale"], {}, None),
    ],
)
def test_a_protocol_that_seems_to_hide_its_deaths_is_told_how_to_declare_them(endpoints, clocks, advice):
    warnings = Fold(two_arms(endpoints) | {"clocks": clocks}).status.warnings
    assert [advice in it for it in warnings] == ([True] if advice else [])
