"""`bayes_normal`, for many trials."""

import numpy as np

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Course
from trialwatch.simulation.comparative.rules.counting import count_by
from trialwatch.simulation.comparative.rules.multistage import FastMultistage, Stages
from trialwatch.stats.normal_batch import ACCURACY, DataSets, probabilities_first_is_lower
from trialwatch.stats.normal_model import probability_first_is_lower


def event_known_at(people: Participants, settings: NormalSettings) -> Array:
    """From when the rule knows that each participant has had the event of `adjust_for`."""
    if settings.adjust_for is None:
        return np.broadcast_to(NEVER, people.arm.shape)
    reported_at = np.where(people.value(settings.adjust_for), people.known_at(settings.adjust_for), NEVER)
    return np.minimum(reported_at, people.serious_at) if settings.serious_adverse_events else reported_at


class FastBayesNormal(FastMultistage[NormalSettings]):
    def run(self, people: Participants, leader: Course | None) -> Course:
        settings = self.settings
        model = repr(sorted((key, value) for key, value in settings if key not in ("efficacy", "futility")))
        stages, comparable, p_better = people.remember(model, lambda: self._evidence(people))
        p_better = self._settled(p_better, people, stages)
        benefit = comparable & (p_better > settings.efficacy)
        futile = comparable & (p_better < (settings.futility or 0))
        verdict = np.select([benefit, stages.last, futile], ["benefit", "no_difference", "futility"], "continue")
        return stages.course(verdict, {"p_better": p_better})

    def _evidence(self, people: Participants) -> tuple[Stages, Array, Array]:
        """The looks, whether each has someone in both arms, and `p_better` at each."""
        stages, prior = Stages.of(people, self.settings), self.settings.prior.for_model()
        p_lower = np.full(stages.at.shape, np.nan)
        for look, at in enumerate(stages.at.T):
            trials = np.flatnonzero(at < NEVER)
            p_lower[trials, look] = probabilities_first_is_lower(self._data(people, stages, trials, look), prior)
        treated = count_by(stages.counted_at, stages.treated, stages.at)
        return stages, (treated > 0) & (treated < stages.n), p_lower if self.lower_is_better else 1 - p_lower

    def _settled(self, p_better: Array, people: Participants, stages: Stages) -> Array:
        """What is too near a cut-off for the quick integral to decide goes to the live rule's own."""
        settings, p_better = self.settings, p_better.copy()
        near = [np.abs(p_better - cutoff) < ACCURACY for cutoff in (settings.efficacy, settings.futility) if cutoff]
        for trial, look in np.argwhere(np.any(near, axis=0)):
            observations = self._data(people, stages, np.array([trial]), look).observations(0)
            p_lower = probability_first_is_lower(observations, settings.prior.for_model())
            p_better[trial, look] = p_lower if self.lower_is_better else 1 - p_lower
        return p_better

    def _data(self, people: Participants, stages: Stages, trials: Array, look: int) -> DataSets:
        at = stages.at[trials, look, None]
        return DataSets(
            included=stages.counted_at[trials] <= at,
            y=people.value(self.settings.endpoint)[trials],
            in_first=stages.treated[trials],
            cluster=people.site[trials],
            flagged=event_known_at(people, self.settings)[trials] <= at,
        )
