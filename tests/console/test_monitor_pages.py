"""How a monitor's firing and its further cases are shown."""

import pytest
from matplotlib.figure import Figure

from support.fold import Fold
from support.liver import LIVER, watched
from support.plugins import installed
from support.trials import Events, two_arms
from trialwatch.plots import rule_plot

on_sqlite = pytest.mark.parametrize("database_url", [None])


@pytest.fixture(autouse=True)
def _liver():
    with installed(LIVER):
        yield


def cases(count, **assignment):
    events = Events()
    for participant in [events.enrol(**assignment) for _ in range(3)][:count]:
        for term in "Rash", "Nausea":
            events.add("adverse_event", participant, term=term, serious=False, grade=3)
    return events


def axes_of(count):
    fold, figure = Fold(watched(), cases(count, dose=1)), Figure()
    rule_plot(fold.protocol, "liver", fold.decisions, fold.status.rules["liver"]).draw(figure)
    return figure.axes[0]


def test_the_plot_names_a_further_case_for_what_it_is():
    assert "Further case, held enrolment" in [line.get_label() for line in axes_of(2).lines]


def test_the_plot_counts_in_whole_numbers_from_zero():
    axes = axes_of(1)
    assert axes.get_ylim()[0] <= 0
    assert all(tick == round(tick) for tick in axes.get_yticks())


@pytest.mark.slow
@on_sqlite
@pytest.mark.parametrize(
    ("protocol", "assignment", "named"), [(watched(), {"dose": 1}, True), (watched(two_arms()), {"arm": "drug"}, False)]
)
def test_a_decision_names_its_participant_unless_that_could_give_away_an_arm(harness, protocol, assignment, named):
    trial = harness.trial(protocol)
    dsmb, monitor = (harness.console(trial, role) for role in ("dsmb", "safety_monitor"))
    trial.post(cases(2, **assignment))
    page = dsmb.get("overview/decisions/liver-2")
    assert "Prompted by The data of participant P2" in page.text
    assert "P2" in dsmb.get(next(link for link in page.links if "participant=P2" in link)).text
    assert ("participant P2" in monitor.get("overview/decisions/liver-2").text) == named
    assert "waits for the DSMB's decision. Each further case alerts, and holds" in dsmb.get("overview").text
