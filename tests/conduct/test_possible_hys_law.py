"""Who is told of what may be a case of Hy's law, and when. The data are simulated."""

import pytest

from support.criteria import Watched
from support.trials import day

HYS_LAW = {
    "all": [
        {"analyte": ["ALT", "AST"], "times_upper_limit": {"at_least": 3}},
        {"analyte": "BILI", "times_upper_limit": {"at_least": 2}},
        {"analyte": "ALP", "times_upper_limit": {"below": 2}},
    ],
    "within": "30d",
}


@pytest.mark.parametrize(("bilirubin", "alp", "urgent"), [(4, 1, 1), (4, None, 1), (4, 3, 0), (1, 1, 0)])
def test_hys_law_but_for_a_doubtful_date_is_urgent(bilirubin, alp, urgent):
    person, that_day = Watched(laboratory=HYS_LAW), day(0).date().isoformat()
    for analyte, value in (("ALP", alp), ("BILI", bilirubin), ("ALT", 10)):
        if value:
            person.result(analyte, value, that_day, upper_limit=1)
    assert person.days_met == []
    assert [it.urgency for it in person.notices("cannot_judge")].count("urgent") == urgent


def test_hys_law_is_urgent_if_a_partial_date_may_be_near_enough():
    person = Watched(laboratory=HYS_LAW)
    month, later = day(70).date().replace(day=1), (day(70).date().replace(day=1) - day(0).date()).days + 45
    person.result("ALT", 10, day(70).replace(day=1).isoformat(), date_as_reported=f"{month:%Y-%m}", upper_limit=1)
    person.result("ALP", 1, later, upper_limit=1)
    person.result("BILI", 4, later, upper_limit=1)
    assert (person.days_met, person.notices("cannot_judge")[-1].urgency) == ([], "urgent")


@pytest.mark.parametrize(("bilirubin", "alerts"), [(4, 0), (1, 0), (None, 1)])
def test_a_missing_bilirubin_is_asked_for_only_if_the_rest_of_the_sample_does_not_bring_it(bilirubin, alerts):
    person = Watched(laboratory=HYS_LAW)
    for analyte, value in (("ALP", 1), ("ALT", 5), ("ALT", 6), ("BILI", bilirubin)):
        if value:
            person.result(analyte, value, upper_limit=1)
    assert person.notices("cannot_judge") == []
    person.events.day = 6
    person.harm(6)
    assert ["no BILI near it" in it.summary for it in person.notices("cannot_judge")] == [True] * alerts
