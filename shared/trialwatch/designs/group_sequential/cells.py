"""How a participant enters a tally, and how a tally is read back.

Besides the arm's own cell, a participant has one for each comparison: "name|arm|entry|stratum". The entry is a
yes or no, the place of an ordinal level, or a time and how it ended. Numbers are folded into exact sums, so only
times to event make a tally grow with the trial. A rule on one keeps them in `timelines` instead.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.designs.group_sequential.comparisons import SITE, TwoArmAnalysis
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.protocol.events import Enrolment
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.rules.looks import CONTROL, TREATED
from trialwatch.stats.means import Moments
from trialwatch.stats.survival import Exits

ARMS = (TREATED, CONTROL)
EVENTS = "events"
YES, NO = "yes", "no"
IMPUTED, UNKNOWN, TREATMENT_UNKNOWN = NOTES = ("imputed", "outcome_unknown", "treatment_unknown")

_NUMBER = "="
_SCALE = 10**30  # sums are whole numbers of this fraction of a unit, so a correction takes out just what went in


@dataclass(frozen=True, slots=True)
class Tallier:
    settings: SequentialSettings
    protocol: Protocol

    @property
    def counts_events(self) -> bool:
        return self.protocol.endpoints[self.settings.endpoint].type == "time_to_event"

    def cells(self, group: str, record: ParticipantRecord, until: datetime | None = None) -> tuple[str, ...]:
        """`until` cuts times to event off at a past look."""
        if record.enrolment is None:
            return ()
        cells = [group]
        if self.counts_events:
            follow_up = record.follow_up(self.settings.endpoint, until)
            cells += [EVENTS] if follow_up and follow_up.event else []
        elif self._value(self.settings.comparisons[OWN], record) is None:
            return ()
        for analysis in self.settings.comparisons.values():
            if record.belongs_to(analysis.population):
                stratum = self._stratum(analysis, record.enrolment)
                entries = self._placed(analysis, group, record, until)
                cells += (f"{analysis.name}|{arm}|{entry}|{stratum}" for arm, entry in entries)
        return tuple(cells)

    def deciding(self, cells: tuple[str, ...]) -> list[str]:
        """Those of a participant's cells on which a verdict can rest."""
        names = {OWN, *ARMS, *(self.settings.final.names.values() if self.settings.final else ())}
        return [cell for cell in cells if cell.partition("|")[0] in names]

    def _placed(
        self, analysis: TwoArmAnalysis, group: str, record: ParticipantRecord, until: datetime | None
    ) -> list[tuple[str, str]]:
        if analysis.arms != "as_randomised":
            if record.treatment is None:
                return [(group, TREATMENT_UNKNOWN)]
            received = {self.settings.treated: TREATED, self.settings.control: CONTROL}.get(record.treatment.arm or "")
            if received is None or (analysis.arms == "per_protocol" and received != group):
                return []
            group = received
        return [(group, entry) for entry in self._entries(analysis, record, until)]

    def _entries(self, analysis: TwoArmAnalysis, record: ParticipantRecord, until: datetime | None) -> Iterator[str]:
        endpoint = self.protocol.endpoints[analysis.endpoint]
        if endpoint.type == "time_to_event":
            follow_up = record.follow_up(analysis.endpoint, until)
            yield f"{follow_up.time.total_seconds()} {YES if follow_up.event else NO}" if follow_up else UNKNOWN
        elif (value := self._value(analysis, record)) is None:
            yield UNKNOWN
        else:
            if endpoint.levels:
                yield str(endpoint.levels.index(value))
            elif endpoint.type == "number":
                yield f"{_NUMBER}{value}"
            else:
                yield YES if value else NO
            if record.value(analysis.endpoint) is None:
                yield IMPUTED

    def _value(self, analysis: TwoArmAnalysis, record: ParticipantRecord) -> Scalar | None:
        name = analysis.endpoint
        if (value := record.value(name)) is not None:
            return value if self.settings.count == "when_known" or record.followed_up(name) else None
        choices = self.settings.impute.get(self.protocol.source_of(name))
        if choices and not analysis.observed_only and record.window_ended(name):
            for choice in choices:
                if all(condition.holds(record.value(other)) for other, condition in choice.when.items()):
                    return self.protocol.value_of(name, choice.value)
        return None

    def _stratum(self, analysis: TwoArmAnalysis, enrolment: Enrolment) -> str:
        return ",".join(self._level(factor, enrolment) for factor in analysis.strata)

    def _level(self, factor: str, enrolment: Enrolment) -> str:
        """Those whose level is missing make a stratum of their own."""
        if factor == SITE and factor not in self.protocol.baseline:
            return enrolment.site or ""
        value, levels = enrolment.baseline.get(factor), self.protocol.baseline[factor].levels or [False, True]
        return "" if value is None else str(levels.index(value))


def recount(tally: Tally, old: tuple[str, ...], new: tuple[str, ...]) -> None:
    for sign, cells in ((1, new), (-1, old)):
        for cell in cells:
            for key, amount in _amounts(cell):
                tally[key] = tally.get(key, 0) + sign * amount
                if not tally[key]:
                    del tally[key]


def tally_of(cells: Iterable[str]) -> Tally:
    tally: Tally = {}
    for cell, count in Counter(cells).items():
        for key, amount in _amounts(cell):
            tally[key] = tally.get(key, 0) + count * amount
    return tally


def _amounts(cell: str) -> list[tuple[str, int]]:
    parts = cell.split("|", 3)
    if len(parts) == 1 or not parts[2].startswith(_NUMBER):
        return [(cell, 1)]
    name, arm, entry, stratum = parts
    units = round(Fraction(entry.removeprefix(_NUMBER)) * _SCALE)
    return [(f"{name}|{arm}|sum^{power}|{stratum}", units**power) for power in range(3)]


@dataclass(slots=True)
class Sample:
    """The entries of one arm, in one stratum or in all."""

    entries: Tally = field(default_factory=dict)

    @property
    def events(self) -> int:
        return sum(count for entry, count in self.entries.items() if entry.endswith(YES))

    @property
    def n(self) -> int:
        return self.entries.get("sum^0") or sum(self.entries.values())

    @property
    def moments(self) -> Moments:
        total, squares = (Fraction(self.entries.get(f"sum^{power}", 0), _SCALE**power) for power in (1, 2))
        return Moments(self.n, total, squares)

    @property
    def exits(self) -> Exits:
        return [(float(entry.split()[0]), entry.endswith(YES), count) for entry, count in self.entries.items()]

    def counts(self, categories: list[list[int]]) -> list[int]:
        return [sum(self.entries.get(str(place), 0) for place in category) for category in categories]


Pair = tuple[Sample, Sample]  # treated, then control


@dataclass(frozen=True, slots=True)
class Data:
    """One comparison's part of a tally."""

    overall: Pair
    strata: list[Pair]
    notes: dict[str, dict[str, int]]

    @classmethod
    def of(cls, name: str, tally: Tally) -> "Data":
        overall, strata = (Sample(), Sample()), defaultdict[str, Pair](lambda: (Sample(), Sample()))
        notes = {note: dict.fromkeys(ARMS, 0) for note in NOTES}
        for cell in sorted(cell for cell in tally if cell.startswith(f"{name}|")):
            _, arm, entry, stratum = cell.split("|", 3)
            if entry in notes:
                notes[entry][arm] += tally[cell]
                continue
            for pair in (overall, strata[stratum]):
                entries = pair[ARMS.index(arm)].entries
                entries[entry] = entries.get(entry, 0) + tally[cell]
        return cls(overall, list(strata.values()), notes)
