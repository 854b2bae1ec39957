"""A dose at steady state, against a long run of the same dose."""

import pytest

from trialwatch.edc.nonmem import Reading, read_data_set
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.population.structural import StructuralModel

HEADER = "ID,TIME,AMT,DV,SS,II,ADDL,DUR,ROUTE\n"
SAMPLES = "".join(f"1,{6000 + it},.,5,.,.,.,.,.\n" for it in (0, 0.5, 3, 11, 12, 13, 30, 80))


@pytest.mark.parametrize("compartments", [1, 2])
@pytest.mark.parametrize("given", [".,iv", "2,iv", "12,iv", ".,oral"])
@pytest.mark.parametrize("ka", [1.3, 0.05])  # the second is the rate of elimination from one compartment
def test_it_replaces_earlier_doses_and_equals_five_hundred(compartments, given, ka):
    steady = f"1,5990,999,.,.,.,.,{given}\n1,6000,100,.,1,12,2,{given}\n"
    listed = f"1,0,100,.,.,12,499,{given}\n1,6000,100,.,.,12,2,{given}\n"
    values = {"cl": 2, "v": 40, "v1": 40, "q": 8, "v2": 120, "ka": ka}
    found, expected = (
        StructuralModel(compartments).for_routes(data).predict(data, values)
        for data in (read_data_set((HEADER + it + SAMPLES).encode()).population for it in (steady, listed))
    )
    assert found.shape == (1, 8)
    assert found == pytest.approx(expected, rel=1e-9)


def test_it_is_refused_where_elimination_saturates():
    with pytest.raises(InvalidInput, match=r"line 2: column SS: .* only with linear elimination"):
        read_data_set(f"{HEADER}1,6000,100,.,1,12,.,.,iv\n{SAMPLES}".encode(), Reading(is_linear=False))
