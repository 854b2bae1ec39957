"""How many doses an analysis had from the record, and how many it assumed, merged or left out."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics.assays import Measurement
from trialwatch.analysis.pharmacokinetics.dose_doubts import Doubt
from trialwatch.analysis.pharmacokinetics.dosing import Dose, doses_of
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.pharmacokinetics import Dosing
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.text import some_of
from trialwatch.reports.document import Text

_NAMED = 6
_REBOUND = 2.5  # a fall and then a rise by this factor are more than an assay's error


@dataclass(frozen=True, slots=True)
class DoseAccount:
    recorded: int
    assumed: int
    doubts: Mapping[Doubt, Mapping[str, int]]  # how often, by participant

    @property
    def warnings(self) -> list[str]:
        return [self._in_words(it) for it in self.doubts if not it.is_routine]

    def added_to(self, result: Result) -> Result:
        """The warnings are left to the caller, as other analyses may repeat them."""
        notes = [
            {"note": it.value, "count": sum(whose.values()), "participants": list(whose)}
            for it, whose in self.doubts.items()
        ]
        values = {"dose_record": {"recorded": self.recorded, "assumed": self.assumed, "notes": notes}}
        routine = (self._in_words(it) for it in self.doubts if it.is_routine)
        said = " ".join([f"Doses: {self.recorded:,} recorded and {self.assumed:,} assumed.", *routine])
        return Result({**result.values, **values}, [*result.blocks, Text(said)], result.files)

    def _in_words(self, doubt: Doubt) -> str:
        whose = self.doubts[doubt]
        return f"{doubt} Cases: {sum(whose.values()):,} ({some_of(list(whose), _NAMED)})."


def dose_account(
    subjects: Sequence[Subject], dosing: Dosing, samples: Mapping[str, Sequence[Measurement]]
) -> DoseAccount:
    assumed, doubts = Counter[bool](), defaultdict[Doubt, dict[str, int]](dict)
    for subject in subjects:
        who, tally = subject.record.participant, Counter[Doubt]()
        doses = doses_of(subject, dosing, samples[who], tally)
        assumed.update(it.assumed for it in doses)
        tally[Doubt.UNEXPLAINED] += _rebounds(doses, samples[who], dosing)
        for doubt, count in (+tally).items():
            doubts[doubt][who] = count
    return DoseAccount(assumed[False], assumed[True], {it: doubts[it] for it in reversed(Doubt) if it in doubts})


def _rebounds(doses: Sequence[Dose], samples: Sequence[Measurement], dosing: Dosing) -> int:
    """After how many doses the level falls and then, more than an interval later, is back near its peak."""
    count, interval = 0, max(dosing.every or DAY, DAY)
    for given, own in groupby(samples, lambda sample: sum(it.at < sample.at for it in doses)):
        peak = lowest = 0.0
        for sample in own if given else ():
            level = sample.value or 0.0
            is_back = peak > _REBOUND * lowest and level > max(_REBOUND * lowest, peak / 2)
            if is_back and sample.at - doses[given - 1].at > 1.5 * interval:
                count += 1
                break
            peak, lowest = (level, level) if level > peak else (peak, min(lowest, sample.value or sample.limit or 0.0))
    return count
