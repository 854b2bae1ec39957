import pytest

from trialwatch.edc.mapping.cells import grade


@pytest.mark.parametrize("cell", ["3", "3.0", "G3", "Gr. 3", "Grade 3", "SEVERE", "3 - Severe", "Grade 3 (severe)"])
def test_a_grade_is_read_in_its_usual_spellings(cell):
    assert grade(cell) == 3


@pytest.mark.parametrize("cell", ["2 - Severe", "0 - Mild", "2-3", "6", "G", "not severe", "mild to moderate", "3 or"])
def test_a_grade_that_could_be_two_things_is_refused(cell):
    with pytest.raises(ValueError, match="is not a grade"):
        grade(cell)
