"""Areas, slopes and times, against curves whose integrals are known."""

import random
from math import exp, log, sqrt

import numpy as np
import pytest

from trialwatch.stats.description import describe
from trialwatch.stats.noncompartmental import Point, area, level_at_bolus, terminal_phase, time_above

DECAY = [Point(time, 100 * exp(-0.2 * time)) for time in (0, 1, 3, 8, 20)]


@pytest.mark.parametrize("until", [0.5, 3, 11, 20])
def test_the_logarithmic_rule_is_exact_for_an_exponential(until):
    assert area(DECAY, log_down=True, until=until) == pytest.approx(500 * (1 - exp(-0.2 * until)))


def test_an_exponential_gives_back_its_rate_its_start_and_its_crossing():
    phase = terminal_phase(DECAY)
    assert (phase.rate, phase.points, phase.half_life) == pytest.approx((0.2, 5, log(2) / 0.2))
    assert area(DECAY, log_down=True) + phase.area_after(DECAY[-1]) == pytest.approx(500)
    assert level_at_bolus(DECAY[1:]) == pytest.approx(100)
    assert time_above(DECAY, 10, interpolate=True, log_down=True) == pytest.approx(log(10) / 0.2)


@pytest.mark.parametrize("levels", [(4, 2), (1, 2, 4), (3, 3, 3)])
def test_a_tail_that_is_short_rising_or_level_has_no_slope(levels):
    assert terminal_phase([Point(*it) for it in enumerate(levels)]) is None


def test_linear_areas_and_crossings_agree_with_a_fine_grid():
    draw = random.Random(1)
    for _ in range(30):
        times = sorted(draw.sample(range(48), 7))
        levels, until = [draw.choice([0, 5, draw.uniform(0, 20)]) for _ in times], draw.uniform(times[0], times[-1])
        curve, grid = list(map(Point, times, levels)), np.linspace(times[0], until, 20_001)
        assert area(curve, log_down=False, until=until) == pytest.approx(
            np.trapezoid(np.interp(grid, times, levels), grid), abs=1e-3
        )
        assert area(curve, log_down=True) <= area(curve, log_down=False) + 1e-12
        above = (np.interp(np.linspace(times[0], times[-1], 20_001), times, levels) > 5).mean() * (times[-1] - times[0])
        assert time_above(curve, 5, interpolate=True, log_down=False) == pytest.approx(above, abs=0.02)


def test_geometric_figures_need_values_above_zero():
    # The logarithms of 1, 10 and 100 have a standard deviation of ln 10.
    spread = describe([1.0, 10.0, 100.0])
    assert (spread.geometric_mean, spread.geometric_cv) == pytest.approx((10, sqrt(exp(log(10) ** 2) - 1)))
    assert describe([0.0, 1.0]).geometric_mean is describe([1.0]).sd is describe([]).mean is None
