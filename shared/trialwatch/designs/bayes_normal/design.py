"""`bayes_normal`: the posterior probability that treatment improves a number, allowing for sites and an event."""

import json
from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from trialwatch.conduct.drivers.base import Ruling
from trialwatch.conduct.drivers.multistage import MultistageMemory, MultistageRule
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant, Share, Tally
from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.seriousness import counts_as_serious
from trialwatch.rules.judgement import Judgement, Table
from trialwatch.rules.looks import CONTROL, TREATED
from trialwatch.rules.wording import beside
from trialwatch.stats.normal_model import Observation, probability_first_is_lower


class Record(NamedTuple):
    """What the model needs of one participant. As JSON, it is their cell in the tally."""

    group: str
    site: str | None
    y: float
    event_from: int | None  # the first look that their event counts in

    @classmethod
    def of(cls, cell: str) -> "Record":
        return cls(*json.loads(cell))

    def has_event_at(self, look: int) -> bool:
        return self.event_from is not None and self.event_from <= look

    def through(self, look: int) -> "Record":
        """The record as the looks up to this one see it."""
        return self if self.has_event_at(look) else self._replace(event_from=None)


class BayesNormal(MultistageRule[NormalSettings, MultistageMemory]):
    settings_type = NormalSettings
    memory_type = MultistageMemory
    alarming = frozenset({"benefit", "futility"})

    def event_from(self, participant: Participant | None) -> int | None:
        """The first look in which this participant has the event of `adjust_for`. None while there is no report."""
        share = participant.shares.get(self._event_key) if participant else None
        return share.first_look if share else None

    def observe(self, participant: Participant, record: ParticipantRecord) -> Iterator[Ruling]:
        self._note_event(participant, record)
        yield from super().observe(participant, record)

    def counted_cells(self, group: str, value: Scalar, record: ParticipantRecord) -> tuple[str, ...]:
        assert record.enrolment
        event_from = self.event_from(self.trial.roster.get(record.participant))
        return group, json.dumps(Record(group, record.enrolment.site, float(value), event_from))

    def is_news(self, old: tuple[str, ...], new: tuple[str, ...], record: ParticipantRecord) -> bool:
        taken = self.memory.looks_taken
        same = bool(old and new) and Record.of(old[1]).through(taken) == Record.of(new[1]).through(taken)
        return same or super().is_news(old, new, record)

    def judge(self, tally: Tally, look: int) -> Judgement:
        settings = self.settings
        cells = sorted(tally.keys() - {TREATED, CONTROL})  # a fixed order, so that rounding repeats exactly
        records = [record for cell in cells for record in [Record.of(cell)] * tally[cell]]
        observations = [Observation(it.y, it.group == TREATED, it.site, it.has_event_at(look)) for it in records]
        p_lower = probability_first_is_lower(observations, settings.prior.for_model())
        p_better = p_lower if self.lower_is_better else 1 - p_lower
        treated, control = tally.get(TREATED, 0), tally.get(CONTROL, 0)
        verdict, finding = self._verdict(p_better, comparable=bool(treated and control), last=self.is_last(look))
        counts = f"With {treated} on {settings.treated} and {control} on {settings.control}"
        return Judgement(
            verdict=verdict,
            n=treated + control,
            values={"p_better": p_better},
            reason=f"{counts}, Pr({settings.endpoint} is better on {settings.treated}) = {finding}.",
            inputs={
                TREATED: _summary([it for it in observations if it.in_first]),
                CONTROL: _summary([it for it in observations if not it.in_first]),
                "sites": len({it.site for it in records}),
            },
            thresholds=settings.model_dump(include={"prior", "efficacy", "futility"}, exclude_none=True),
        )

    def tables(self) -> list[Table]:
        settings, prior = self.settings, self.settings.prior
        *interim, planned = settings.looks
        looks = [[look, size, settings.efficacy, settings.futility or "-"] for look, size in enumerate(interim, 1)]
        effects: list[list[object]] = [
            [f"mean on {settings.treated}", prior.treated_mean, prior.treated_sd],
            [f"mean on {settings.control}", prior.control_mean, prior.control_sd],
            ["each site", prior.site_mean, prior.site_sd],
        ]
        if settings.adjust_for:
            effects.append([settings.adjust_for, prior.sae_mean, prior.sae_sd])
        return [
            Table(
                f"Cut-offs for Pr({settings.endpoint} is better on {settings.treated})",
                ["look", "participants", "benefit above", "futility below"],
                [*looks, [len(settings.looks), planned, settings.efficacy, "-"]],
            ),
            Table("Normal priors", ["effect", "mean", "sd"], effects),
            Table(f"The variance is inverse gamma, shape {prior.variance_shape:g} and rate {prior.variance_rate:g}."),
            Table(f"Before any data, the probability is {self.judge({}, 1).values['p_better']:.3f}."),
        ]

    @property
    def _event_key(self) -> str:
        return f"{self.name} event"  # no rule's name has a space

    def _note_event(self, participant: Participant, record: ParticipantRecord) -> None:
        """A new report counts in the looks not yet final, and a correction in all; but never before the onset."""
        onset, known_from = self._onset(record), self.event_from(participant)
        if onset is None:
            participant.shares.pop(self._event_key, None)
        elif record.by_correction or known_from is None:
            first_open = (known_from or 1) if record.by_correction else self.awaiting_cut or self.memory.looks_taken + 1
            first_after_onset = bisect_left(self.memory.looked_at, onset) + 1
            participant.shares[self._event_key] = Share(first_look=max(first_open, first_after_onset))

    def _onset(self, record: ParticipantRecord) -> datetime | None:
        endpoint, onsets = self.settings.adjust_for, []
        if endpoint and record.value(endpoint):
            onsets.append(record.readings[self.trial.protocol.source_of(endpoint)].report.occurred_at)
        if self.settings.serious_adverse_events:
            onsets += [it.occurred_at for it in record.adverse_events if counts_as_serious(it, record.protocol)]
        return min(onsets, default=None)

    def _verdict(self, p_better: float, *, comparable: bool, last: bool) -> tuple[str, str]:
        efficacy, futility = self.settings.efficacy, None if last else self.settings.futility
        undecided = "no_difference" if last else "continue"
        if not comparable:
            return undecided, f"{p_better:.3f}. No cut-off applies, because an arm has nobody who counts"
        if p_better > efficacy:
            return "benefit", f"{beside(p_better, efficacy)}, above {efficacy:g}"
        if futility is None:
            return undecided, f"{beside(p_better, efficacy)}, not above {efficacy:g}"
        if p_better < futility:
            return "futility", f"{beside(p_better, futility)}, below {futility:g}"
        nearer = min(futility, efficacy, key=lambda cutoff: abs(cutoff - p_better))
        return undecided, f"{beside(p_better, nearer)}, neither below {futility:g} nor above {efficacy:g}"


def _summary(arm: list[Observation]) -> dict[str, float | None]:
    mean = sum(it.y for it in arm) / len(arm) if arm else None
    return {"n": len(arm), "mean": mean, "events": sum(it.flagged for it in arm)}
