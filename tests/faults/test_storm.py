"""The short form: each kind of fault once."""

import pytest

from faults.installation import Embedded, Separate
from faults.kinds import EMBEDDED, SEPARATE
from faults.storm import storm


@pytest.mark.parametrize(
    ("installation", "kinds"), [(Separate, SEPARATE), (Embedded, EMBEDDED)], ids=["separate", "embedded"]
)
def test_nothing_is_lost_or_doubled_and_every_fired_rule_reaches_its_people(tmp_path, installation, kinds):
    names = [name for part in kinds.values() for name in part]
    with installation(tmp_path) as site:
        outcome = storm(site, kinds, seed=1, faults=len(names), longest=1)
    assert outcome.faults == dict.fromkeys(names, 1)
    assert outcome.checked["fired"] > 0
    assert outcome.checked["messages"] > outcome.checked["fired"]
