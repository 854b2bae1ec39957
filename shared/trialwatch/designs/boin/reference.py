"""The reference cases of `boin`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial

from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, source_of
from trialwatch.qualification.trials import boin_rule, decision_after, doses, trial_with
from trialwatch.rules import ReferenceCase

_COHORT = 9


def cases() -> Iterator[ReferenceCase]:
    def run(target: float) -> Values:
        rule, counts = boin_rule(target, start_dose=2, cohort_size=_COHORT), range(_COHORT + 1)
        looks = [
            decision_after(trial_with(rule, doses=doses(3)), f"2{'T' * it}{'N' * (_COHORT - it)}") for it in counts
        ]
        return {
            "escalate": max(it for it in counts if looks[it].values["next_dose"] == 3),
            "deescalate": min(it for it in counts if looks[it].values["next_dose"] == 1),
            "eliminate": min(it for it in counts if 2 not in looks[it].values["admissible"]),
        }

    for table in book("boin")["tables"]:
        expected = {move: table[move][_COHORT - 1] for move in ("escalate", "deescalate", "eliminate")}
        name = f"boin, target {table['target']}: the toxicities in {_COHORT} at which each move is made"
        yield ReferenceCase(name, source_of("boin"), expected, partial(run, table["target"]))
