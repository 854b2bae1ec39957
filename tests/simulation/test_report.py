"""How a study is laid out."""

import pytest

from support.trials import dose_finding
from trialwatch.conduct.loading import load_protocol
from trialwatch.plots import Plot
from trialwatch.reports.document import Table
from trialwatch.simulation.report import report_of, with_error
from trialwatch.simulation.study import simulate

RATES = {"toxicity": [0.05, 0.15, 0.4], "efficacy": [0.2, 0.5, 0.6]}


def side_by_side(scenarios, kind):
    study = simulate(load_protocol(dose_finding(3, max_participants=18)), {"scenarios": scenarios}, trials=50, seed=1)
    (section,) = (it for it in report_of(study, plots=True).sections if it.title == "The scenarios side by side")
    return study, [block for block in section.blocks if isinstance(block, kind)]


def test_a_figure_that_only_one_scenario_has_stays_in_its_column():
    timed = RATES | {"name": "timed", "accrual": {"participants": 3, "per": "30d"}}
    study, (table,) = side_by_side([RATES | {"name": "untimed"}, timed], Table)
    days = study.scenarios[1]["duration_days"]
    assert table.header == ["Figure", "untimed", "timed"]
    assert table.rows[-1] == ["Days to the last decision", "\N{EN DASH}", with_error(days.value, days.error)]


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 9])
def test_every_scenario_has_a_column_and_a_panel(count):
    names = [f"case {number}." for number in range(count)]
    _, blocks = side_by_side([RATES | {"name": name} for name in names], Table | Plot)
    assert [name for it in blocks if isinstance(it, Table) for name in it.header[1:]] == names
    drawn = b"".join(it.svg() for it in blocks if it.title == "Selection: Selected").decode()
    assert [drawn.count(name) for name in names] == [1] * count


def test_an_error_that_rounds_up_gains_no_digit():
    assert with_error(0.2, 0.0999) == "0.2 ± 0.1"
