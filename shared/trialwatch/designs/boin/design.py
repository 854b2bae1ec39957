"""`boin`: find the maximum tolerated dose from toxicity alone, after accelerated titration if there is any."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from trialwatch.conduct.drivers.doses.cohorts import DoseRule
from trialwatch.conduct.drivers.doses.memory import Cut, Patient
from trialwatch.conduct.drivers.doses.wording import advises, move_between, toxicity_sentence
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.designs.boin.settings import BoinSettings
from trialwatch.protocol.problems import Problem
from trialwatch.rules.doses import LARGEST_TABLE
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.wording import percent
from trialwatch.stats.boin import Rate, interval_for


@dataclass(frozen=True, slots=True)
class Ladder:
    """What is known of every dose's toxicity."""

    rates: list[Rate]
    highest_safe: int
    mtd: int | None


@dataclass(frozen=True, slots=True)
class Move:
    dose: int
    why: str
    titration_size: int | None = None  # the next cohort's size, when titration sets it


class Boin(DoseRule[BoinSettings]):
    settings_type = BoinSettings

    @property
    def cohort_size(self) -> int:
        looks = self.memory.looks
        titrating = looks[-1].advice.titration_size if looks else self.settings.titration and 1
        return titrating or super().cohort_size

    def too_toxic(self, toxicities: int, n: int) -> bool:
        return self.settings.design.too_toxic(toxicities, n)

    def toxicity_sentence(self, toxicities: int, n: int) -> str:
        design = self.settings.design
        return toxicity_sentence(toxicities, n, design.toxicity_limit, design.toxicity_cutoff)

    def check_amendment(self, settings: BoinSettings) -> Iterator[Problem]:
        yield from super().check_amendment(settings)
        if self.memory.patients and settings.titration not in (None, self.settings.titration):
            yield Problem(("titration",), "cannot be added or changed once someone is enrolled; keep it or remove it")

    def judge(self, cut: Cut) -> Judgement:
        design, ladder = self.settings.design, self._ladder(cut)
        current, safe = cut.current, ladder.highest_safe
        values: dict[str, Any] = {
            "next_dose": None,
            "admissible": list(range(1, safe + 1)),
            "too_toxic_from": safe + 1 if safe < len(ladder.rates) else None,
            "current_dose": current,
            "titration_size": None,
        }
        if not safe:
            verdict, why = "stop", "Stop with no dose: dose 1 is too toxic."
        elif cut.final:
            verdict, why = "complete", f"Dose finding is complete. {tolerated(ladder)}"
        else:
            move = self._titrate(cut, ladder, current) or self._move(ladder, current)
            if move.dose > current and not move.titration_size and (lacking := self.not_cleared(cut)):
                move, values = Move(current, lacking[0]), values | lacking[1]
            verdict, why = move_between(current, move.dose), move.why
            values |= {"next_dose": move.dose, "titration_size": move.titration_size}
        if cut.final:
            values["mtd"] = ladder.mtd
        return Judgement(
            verdict=verdict,
            n=sum(rate.n for rate in ladder.rates),
            values=values,
            reason=f"{self._observed(ladder, current)} {why}",
            inputs={"toxicity": [asdict(rate) for rate in ladder.rates]},
            thresholds=asdict(design) | asdict(interval_for(design.target)),
        )

    def tables(self) -> list[Table]:
        design, interval = self.settings.design, interval_for(self.settings.target)
        rows = {n: design.row(n) for n in range(1, min(self.settings.max_participants, LARGEST_TABLE) + 1)}
        title = (
            f"Toxicity boundaries {interval.escalate:.6f} and {interval.deescalate:.6f}; a dose is eliminated "
            f"when Pr(rate > {percent(design.toxicity_limit)}) is above {design.toxicity_cutoff:g}"
        )
        header = ["evaluable at the dose", "escalate: at most", "de-escalate: at least", "eliminate: at least"]
        body = [[n, row.escalate, row.deescalate, row.eliminate or "never"] for n, row in rows.items()]
        return [Table(title, header, body)]

    def _patient(self, record: ParticipantRecord) -> Patient:
        patient, titration = super()._patient(record), self.settings.titration
        if not patient.dose or titration is None:
            return patient
        onsets = (event.occurred_at for event in record.adverse_events if titration.ended_by(event, record.protocol))
        return replace(patient, side_effect_at=min(onsets, default=None))

    def _ladder(self, cut: Cut) -> Ladder:
        design = self.settings.design
        rates = [rate_of(it.toxicity for it in cut.patients if it.dose == level) for level in cut.levels]
        # Early elimination cuts a cohort short, and must not be undone because it left too few to judge.
        padded = [
            Rate(rate.events, max(rate.n, cut.look.assumed.get(level, 0))) if rate.n < design.min_to_eliminate else rate
            for level, rate in enumerate(rates, 1)
        ]
        safe = design.highest_safe(padded)
        return Ladder(rates, safe, design.maximum_tolerated(rates[:safe][: cut.reached]))

    def _titrate(self, cut: Cut, ladder: Ladder, current: int) -> Move | None:
        """The next move, until the first full cohort has been assessed."""
        rates, full = ladder.rates, self.settings.cohort_size
        if self.settings.titration is None or ladder.highest_safe < len(rates) or any(it.n >= full for it in rates):
            return None
        if toxic := next((level for level, rate in enumerate(rates, 1) if rate.events), None):
            dose, cause = min(toxic, current), f"there was a {self.settings.toxicity} at dose {toxic}"
        elif any(patient.side_effect_at for patient in cut.patients):
            dose, cause = current, f"an adverse event reached grade {self.settings.titration.ends_at_grade}"
        elif any(rate.n > 1 for rate in rates):
            dose, cause = current, "a dose has had more than one participant"
        elif rates[-1].n:
            dose, cause = current, "it has reached the highest dose"
        else:
            dose = current + 1 if rates[current - 1].n else current
            return Move(dose, f"Titration goes on. {advises(dose)}, for one participant.", titration_size=1)
        more = full - rates[dose - 1].n
        return Move(dose, f"Titration ends, because {cause}. {advises(dose)}, for {more} more.", titration_size=more)

    def _move(self, ladder: Ladder, current: int) -> Move:
        here, interval = ladder.rates[current - 1], interval_for(self.settings.target)
        step = self.settings.design.step(here)
        dose = min(max(current + step, 1), ladder.highest_safe)
        if current > ladder.highest_safe:
            return Move(dose, f"{advises(dose)}: dose {dose + 1} and those above it are too toxic.")
        if not here.n:
            return Move(dose, f"{advises(dose)}.")
        low, high = percent(interval.escalate), percent(interval.deescalate)
        position = {1: f"at or below {low}", 0: f"between {low} and {high}", -1: f"at or above {high}"}[step]
        stuck = f", but no {'higher' if step > 0 else 'lower'} dose is open" if dose != current + step else ""
        return Move(dose, f"{advises(dose)}: toxicity is {position}{stuck}.")

    def _observed(self, ladder: Ladder, current: int) -> str:
        here = ladder.rates[current - 1]
        if not here.n:
            return f"Nobody at dose {current} can be evaluated yet."
        return f"At dose {current}, {here.events} of {here.n} had {self.settings.toxicity}."


def rate_of(outcomes: Iterable[bool | None]) -> Rate:
    known = [outcome for outcome in outcomes if outcome is not None]
    return Rate(sum(known), len(known))


def tolerated(ladder: Ladder) -> str:
    if ladder.mtd is None:
        return "There is no maximum tolerated dose: nobody can be evaluated at a dose that is not eliminated."
    return f"The maximum tolerated dose is {ladder.mtd}."
