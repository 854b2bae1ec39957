"""Scores from made-up questionnaires, in the planned analyses."""

from datetime import UTC, date, datetime, timedelta
from random import Random

import pytest

from support.fold import Fold
from support.questionnaires import ARMS, AT_90, HEALTH, SCORE, analysed, events_in, loaded, trial
from trialwatch.analysis.running import analyse
from trialwatch.conduct.amendments import check_amendment
from trialwatch.conduct.replay import replay
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.questionnaires import Questionnaire
from trialwatch.reports.document import Table

DISTRIBUTION = {"kind": "distribution", "endpoint": "utility"}
HEADING = "participant,arm,enrolled_at,before,utility,utility_at,death,death_at\n"
# Day 90 is 1 April, and its window closes on 15 April.
TABLE = HEADING + (
    "A,drug,2026-01-01,21111,11111,2026-04-01,,\n"
    "B,drug,2026-01-01,11223,21111,2026-04-02,yes,2026-04-10\n"
    "C,drug,2026-01-01,33333,,,yes,2026-02-01\n"
    "D,drug,2026-01-01,11911,11923,2026-04-01,,\n"
    "E,placebo,2026-01-01,21111,11223,2026-04-01,,\n"
    "F,placebo,2026-01-01,,33333,2026-03-30,,\n"
    "G,placebo,2026-01-01,11111,,,yes,2026-04-15\n"
    "H,placebo,2026-01-01,11111,,,yes,2026-04-16\n"
)


def records(table, content=None, **options):
    protocol = loaded(content or trial())
    return replay(protocol, events_in(table, protocol), **options).trial.records()


def test_the_dead_score_0_unless_they_had_answered_or_the_window_had_closed():
    assert [it.value("utility") for it in records(TABLE)] == [1, 0.87, 0, None, 0.28, -0.51, 0, None]
    survivors = records(TABLE, trial(health=HEALTH | {"dead": None}))
    assert [it.value("utility") for it in survivors] == [1, 0.87, None, None, 0.28, -0.51, None, None]


def test_the_dead_count_no_sooner_than_the_living():
    assert {it.value("utility") for it in records(TABLE, as_of=datetime(2026, 3, 1, tzinfo=UTC))} == {None}


def test_no_query_shows_who_has_died():
    asked = {it.id: [query.message for query in it.queries] for it in records(TABLE)}
    assert asked["C"] == asked["H"] == ["utility is overdue."]
    assert asked["D"] == ["utility is overdue, since what was reported gives no score."]


def test_the_distribution_accounts_for_everyone():
    result = analysed(trial(), TABLE, DISTRIBUTION | {"baseline": "before"})
    before, after = (it["groups"] for it in result.values["visits"])
    states = "scored", "dead", "incomplete", "missing", "awaited"
    assert [[it[state] for state in states] for it in before] == [[3, 0, 1, 0, 0], [3, 0, 0, 1, 0]]
    assert [[it[state] for state in states] for it in after] == [[2, 1, 1, 0, 0], [2, 1, 0, 1, 0]]
    # R: x <- c(1, 0.87, 0); c(mean(x), sd(x), quantile(x, c(0.25, 0.75)))
    figures = after[0]["with_the_dead"]
    assert [figures["mean"], figures["sd"], *figures["quartiles"]] == pytest.approx(
        [0.6233333, 0.5437217, 0.435, 0.935]
    )
    assert after[0]["alive"]["mean"] == pytest.approx(0.935)
    assert after[0]["items"]["activities"] == {"counts": [2, 0, 0], "unanswered": 1}
    assert after[1]["items"]["pain"] == {"counts": [0, 1, 1], "unanswered": 0}
    rows = [row for block in result.blocks if isinstance(block, Table) for row in block.rows]
    assert ["Dead", "1 (25.0%)", "1 (25.0%)"] in rows
    assert "warnings" not in result.values


def test_the_distribution_of_a_number_that_is_reported_as_it_is():
    scale = {"utility": {"type": "number", "window": "90d"}}
    table = HEADING + "A,drug,2026-01-01,,70,,,\nB,drug,2026-01-01,,,,yes,2026-02-01\nC,drug,2026-01-01,,,,,\n"
    drug, placebo = analysed(trial(endpoints=scale), table, DISTRIBUTION).values["visits"][0]["groups"]
    assert (drug["alive"]["mean"], drug["dead"], drug["missing"]) == (70, 1, 1)
    assert (placebo["n"], placebo["alive"]) == (0, None)


def test_a_sum_gives_the_dead_no_score():
    content = trial(endpoints={"utility": AT_90 | {"scored_by": "function"}})
    table = HEADING + "A,drug,2026-01-01,,2239,,,\nB,drug,2026-01-01,,,,yes,2026-02-01\n"
    drug, _ = analysed(content, table, DISTRIBUTION).values["visits"][0]["groups"]
    assert (drug["alive"]["mean"], drug["prorated"], drug["dead"]) == (37.5, 1, 1)
    assert "with_the_dead" not in drug


def twin_trials(*, repeated):
    """The same people twice: with their answers, and with scores in their place, which are 0 after a death."""
    draw, score = Random(1), Questionnaire.parse(HEALTH).score
    answers, numbers = (["participant,arm,enrolled_at,before,endpoint,value,occurred_at"] for _ in range(2))
    for person in range(40):
        first, *later = ("".join(draw.choices("123", [5, 3, 1], k=5)) for _ in range(3))
        start, died = f"{person},{('drug', 'placebo')[person % 2]},2026-01-01", {0: 10, 1: 60}.get(person % 7, 999)
        reports = [("death", "yes", "yes", died)] * (died < 999)
        for day, profile in zip((30, 90), later, strict=True):
            name = "utility" if repeated or day == 90 else "early"
            if day > died:
                reports.append((name, None, 0, day))
            elif draw.random() < 0.85:
                reports.append((name, profile, score(profile), day))
        for name, profile, number, day in reports:
            when = date(2026, 1, 1) + timedelta(day)
            answers += [f"{start},{first},{name},{profile},{when}"] if profile else []
            numbers.append(f"{start},{score(first)},{name},{number},{when}")
    endpoints = {"utility": AT_90 | {"repeated": "latest"}} if repeated else {"early": AT_90 | {"window": "30d"}}
    scored = trial(endpoints=endpoints)
    plain = {
        key: {name: it | {"scored_by": None} for name, it in scored[key].items()} for key in ("baseline", "endpoints")
    }
    return (scored, "\n".join(answers)), (scored | plain, "\n".join(numbers))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "t_test"},
        {"kind": "ancova", "adjust_for": ["before"], "impute": [{"method": "multiple", "using": ["early"]}]},
        {"kind": "t_test", "impute": [{"method": "carry_forward", "from": ["early", "before"]}]},
        {"kind": "mmrm", "earlier": ["early"], "adjust_for": ["before"]},
        {"kind": "mmrm", "visits": ["30d", "90d"]},
    ],
)
def test_a_score_is_analysed_as_the_same_numbers_would_be(settings):
    twins = twin_trials(repeated="visits" in settings)
    scored, plain = (analysed(*it, settings | ARMS | {"endpoint": "utility"}).values for it in twins)
    assert scored["effect"]["se"] > 0
    assert (scored["effect"], scored["participants"]) == (plain["effect"], plain["participants"])


@pytest.mark.slow
@pytest.mark.parametrize("visits", [["early", "utility"], ["utility"]])
def test_qalys_are_those_of_the_same_numbers(visits):
    settings = {
        "kind": "qalys",
        "at": [30, 90],
        "unit": "days",
        "utilities": {"endpoints": visits, "baseline": "before"},
    }
    scored, plain = (analysed(*it, settings | ARMS).values for it in twin_trials(repeated=len(visits) == 1))
    assert scored["qalys"] == plain["qalys"]
    assert "not_estimable" not in scored


def test_repeated_visits_are_described_as_separate_ones_are():
    apart = analysed(*twin_trials(repeated=False)[0], DISTRIBUTION | {"earlier": ["early"]}).values["visits"]
    together = analysed(*twin_trials(repeated=True)[0], DISTRIBUTION | {"visits": ["30d", "90d"]}).values["visits"]
    assert [it["groups"] for it in together] == [it["groups"] for it in apart]
    assert [sum(group["dead"] for group in it["groups"]) for it in together] == [6, 12]


FIVE_LEVELS = HEALTH | {
    "levels": [1, 2, 3, 4, 5],
    "decrements": {it: [0, 0.1, 0.1, 0.2, 0.2] for it in HEALTH["items"]},
}


@pytest.mark.parametrize(
    ("content", "rows", "words"),
    [
        (trial(), "A,drug,2026-01-01,,11111,2026-04-01,yes,2026-03-01", "dated after their death: 1"),
        (trial(endpoints={"death": {"type": "binary", "window": "365d"}}), "A,drug,2026-01-01,,,,yes,", "no date"),
        (trial(endpoints={"death": {"type": "binary"}}), "A,drug,2026-01-01,,,,yes,", "no date"),
        (trial(health=FIVE_LEVELS), "\n".join(f"{n},drug,2026-01-01,,12321,,," for n in range(50)), "is above 3"),
    ],
    ids=["answers after death", "death in a longer window", "death with no window", "three levels of five"],
)
def test_doubts_come_with_every_analysis(content, rows, words):
    protocol = loaded(
        content | {"analyses": {"a": DISTRIBUTION, "b": {"kind": "t_test", "endpoint": "utility"} | ARMS}}
    )
    for result in analyse(protocol, events_in(HEADING + rows, protocol), close=True).values():
        assert words in " ".join(result.values["warnings"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"visits": ["30d"]}, "repeated: latest"),
        ({"earlier": ["other"]}, "other is not scored as utility is"),
        ({"baseline": "befor"}, "did you mean 'before'"),
        ({"due_with": "death"}, "times of its own"),
    ],
)
def test_refused(keys, words):
    with pytest.raises(InvalidInput, match=words):
        loaded(trial(endpoints={"other": SCORE | {"scored_by": "function"}}, analyses={"it": DISTRIBUTION | keys}))


def test_an_amendment_can_mend_the_table_but_not_change_the_questions():
    fold = Fold(trial())
    who = fold.events.enrol(arm="drug", baseline={"before": "21111"})
    fold.wait_until(90)
    fold.events.outcome(who, "utility", "21111")
    fold.amend(trial(health=HEALTH | {"constant": 0.1}))
    (record,) = fold.trial.records()
    assert record.value("utility") == record.baseline["before"] == 0.85
    reordered = loaded(trial(health=HEALTH | {"items": HEALTH["items"][::-1]}))
    assert [it.path for it in check_amendment(fold.trial.protocol, reordered, {})] == [("questionnaires", "health")]
