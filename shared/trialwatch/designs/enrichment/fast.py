"""`enrichment`, for many trials."""

from collections.abc import Iterator, Sequence

import numpy as np

from trialwatch.designs.enrichment.settings import ALL, EnrichmentSettings
from trialwatch.simulation.comparative.allocation import Array
from trialwatch.simulation.comparative.participants import NEVER, Participants
from trialwatch.simulation.comparative.rules.base import Closure, Course
from trialwatch.simulation.comparative.rules.multistage import FastMultistage, Stages
from trialwatch.simulation.simulator import Observed, Quantity
from trialwatch.stats.enrichment_batch import rank_tests

_SECTION = "Populations"


class FastEnrichment(FastMultistage[EnrichmentSettings]):
    """Arrays in here are [trial, look], or [population, trial, look] with the whole trial first."""

    @property
    def populations(self) -> tuple[str, ...]:
        return ALL, *self.settings.subgroups

    def run(self, people: Participants, leader: Course | None) -> Course:
        settings = self.settings
        counted = {"looks", "tie_correction", *settings.fixed}
        key = repr([(name, value) for name, value in settings if name in counted])
        stages, sizes, z, drift = people.remember(key, lambda: self._evidence(people))

        thetas = np.array([settings.theta_without(outside) for outside in range(stages.n.max() + 1)])
        z_futility = np.where(stages.last, np.nan, z - thetas[stages.n - sizes] * drift)
        benefit = z >= np.where(stages.last, settings.final, settings.efficacy)
        futile = z_futility <= settings.futility
        futile[0] |= np.isnan(z[0])

        subgroups = np.nan_to_num(z[1:], nan=-np.inf)
        favouring = ~benefit[0] & (futile[0] | stages.last) & (subgroups.max(axis=0) > -np.inf)
        selecting = favouring & (favouring.cumsum(axis=1) == 1)
        tested = np.where(selecting, subgroups.argmax(axis=0) + 1, 0).cumsum(axis=1)

        def of_tested(by_population: Array) -> Array:
            return np.asarray(np.take_along_axis(by_population, tested[None], axis=0)[0])

        verdict = np.select(
            [of_tested(benefit), stages.last, of_tested(futile), selecting],
            ["benefit", "no_difference", "futility", "enrich"],
            "continue",
        )
        values = {"z": of_tested(z), "z_futility": of_tested(z_futility)}
        return stages.course(verdict, values | {"population": np.array(self.populations)[tested]})

    def closures(self, course: Course) -> Sequence[Closure]:
        restrictions = (
            Closure(
                np.min(course.at, axis=1, where=course.values["population"] == name, initial=NEVER),
                name,
                to_the_rest=True,
            )
            for name in self.settings.subgroups
        )
        return [*super().closures(course), *restrictions]

    def observe(self, course: Course, people: Participants) -> Iterator[Observed]:
        tested = course.values["population"][..., None] == np.array(self.populations)

        def by_population(key: str, title: str, looks: Array) -> Observed:
            quantity = Quantity(("populations", key), title, "percent", _SECTION, "Population", self.populations)
            return Observed(quantity, (tested & looks[..., None]).any(axis=1))

        yield by_population("benefit", "Benefit is found in it", course.gave("benefit"))
        yield by_population("enriched", "Enrolment goes on in it alone", course.gave("enrich"))
        taken = course.at < NEVER
        latest = taken & (taken.cumsum(axis=1) == taken.sum(axis=1, keepdims=True))
        yield by_population("tested_last", "The last verdict concerns it", latest)
        members = [people.within(None if name == ALL else name).sum(axis=1) for name in self.populations]
        enrolled = Quantity(("populations", "enrolled"), "Enrolled", "mean", _SECTION, "Population", self.populations)
        yield Observed(enrolled, np.stack(members, axis=1))

    @property
    def assumptions(self) -> Sequence[str]:
        return [
            f"The DSMB confirms any subgroup that {self.name} selects. Patients outside it still turn up and are "
            "turned away, so enrolment slows."
        ]

    def _evidence(self, people: Participants) -> tuple[Stages, Array, Array, Array]:
        """The looks, and each population's size, z and drift at each."""
        settings = self.settings
        stages, levels = Stages.of(people, settings), len(self.protocol.endpoints[settings.endpoint].levels or ())
        trials, looks = stages.at.shape
        first_look = np.zeros(stages.counted_at.shape, np.intp)  # one beyond the last, for those in none
        for at in np.minimum(stages.at, np.finfo(float).max).T:
            first_look += stages.counted_at > at[:, None]
        level = people.value(settings.endpoint)
        rank = level if self.lower_is_better else levels - 1 - level
        shape = trials, looks + 1, 2, levels
        cell = np.ravel_multi_index((np.arange(trials)[:, None], first_look, stages.treated, rank), shape)
        found = []
        for members in (cell.ravel(), *(cell[people.within(name)] for name in settings.subgroups)):
            counts = np.bincount(members, minlength=np.prod(shape)).reshape(shape)[:, :-1].cumsum(axis=1)
            tests = rank_tests(counts[:, :, 1], counts[:, :, 0], tie_correction=settings.tie_correction)
            found.append((counts.sum(axis=(2, 3)), *tests))
        sizes, z, drift = map(np.array, zip(*found, strict=True))
        return stages, sizes, z, drift
