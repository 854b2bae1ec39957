"""`rate_gap`: a trigger on how far one arm's observed rate lies above another's."""

from fractions import Fraction
from math import floor

from trialwatch.conduct.drivers.comparing import ComparingRule
from trialwatch.conduct.drivers.monitoring import Trigger, TriggerMemory
from trialwatch.conduct.drivers.scheduled_looks import Rate
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.designs.rate_gap.settings import HIGHER, LOWER, GapSettings
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.wording import beside

_TABLE_COLUMNS = 8


class RateGap(ComparingRule[GapSettings, TriggerMemory], Trigger[GapSettings]):
    settings_type = GapSettings

    @property
    def compared(self) -> tuple[str, ...]:
        return self.settings.higher, self.settings.lower

    def cells(self, record: ParticipantRecord) -> tuple[str, ...]:
        assert record.enrolment
        settings = self.settings
        value = record.has_had(settings.endpoint) or record.value(settings.endpoint)
        group = {settings.higher: HIGHER, settings.lower: LOWER}.get(record.enrolment.arm or "")
        ripe = settings.count == "when_known" or record.followed_up(settings.endpoint)
        if group is None or value is None or not ripe or not self.is_concurrent(record):
            return ()
        return (group, f"{group}=yes") if value else (group,)

    def is_met(self, tally: Tally) -> bool:
        gap = _gap(tally)
        return gap is not None and self._large_enough(tally) and gap > self.settings.exact_gap

    def cases(self, tally: Tally) -> int:
        return Rate.of(HIGHER, tally).events

    def judge(self, tally: Tally) -> Judgement:
        settings, gap = self.settings, _gap(tally)
        higher, lower = Rate.of(HIGHER, tally), Rate.of(LOWER, tally)
        counts = f"{higher} on {settings.higher} and {lower} on {settings.lower}{settings.within}"
        if gap is None or not self._large_enough(tally):
            finding = f"The gap is not judged until each arm has {settings.min_per_arm}"
        else:
            side = "above" if self.is_met(tally) else "not above"
            finding = f"The gap is {beside(float(gap), settings.gap)}, {side} {settings.gap:g}"
        return Judgement(
            verdict=self.verdict(tally),
            n=higher.n + lower.n,
            values={"gap": None if gap is None else float(gap)},
            reason=f"{counts} had {settings.endpoint}. {finding}.",
            inputs={HIGHER: higher.as_json(), LOWER: lower.as_json()},
            thresholds=settings.model_dump(include={"gap", "min_per_arm"}),
        )

    def tables(self) -> list[Table]:
        settings = self.settings
        sizes = [settings.min_per_arm + 5 * column for column in range(_TABLE_COLUMNS)]
        title = f"Fewest more with {settings.endpoint} on {settings.higher} than on {settings.lower}{settings.within}"
        fewest = [floor(size * settings.exact_gap) + 1 for size in sizes]
        return [
            Table(f"{title} for a gap above {settings.gap:g}", ["in each arm", *map(str, sizes)], [["more", *fewest]])
        ]

    def _large_enough(self, tally: Tally) -> bool:
        return min(tally.get(HIGHER, 0), tally.get(LOWER, 0)) >= self.settings.min_per_arm


def _gap(tally: Tally) -> Fraction | None:
    higher, lower = Rate.of(HIGHER, tally), Rate.of(LOWER, tally)
    return Fraction(higher.events, higher.n) - Fraction(lower.events, lower.n) if higher.n and lower.n else None
