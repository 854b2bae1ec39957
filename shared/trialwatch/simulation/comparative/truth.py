"""Whether a null hypothesis is true in a scenario, worked out from its distributions and not from its trials."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from trialwatch.protocol.model import Protocol
from trialwatch.rules.claims import Claim
from trialwatch.simulation.comparative.allocation import Array, target_shares
from trialwatch.simulation.comparative.deaths import Deaths
from trialwatch.simulation.comparative.participants import as_numbers, holds
from trialwatch.simulation.comparative.patients import Patients
from trialwatch.simulation.comparative.scenario import PatientModel

_QUANTILES = 20_000
_GRID = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
_ROUNDING = 2 / _QUANTILES  # an effect that is within this of the null, in its own units or in SDs, is on it
_DRAWS, _SURE = 50_000, 5  # an average of draws is trusted to this many standard errors
_NEGLIGIBLE = 0.01  # SDs; a null that is true as written stays so if limits move the effect only this far past it


class Truth:
    def __init__(self, protocol: Protocol, scenario: PatientModel) -> None:
        self._protocol, self._scenario, self._outcomes = protocol, scenario, scenario.outcomes
        self.remarks: dict[str, None] = {}  # on the claims judged so far, where limits have moved the effect

    def null_holds(self, claim: Claim) -> bool | None:
        """None if it cannot be told."""
        protocol = self._protocol
        parts = protocol.composites.get(claim.endpoint) or [claim.endpoint]
        sources = [protocol.source_of(it) for it in parts]
        if not {*sources} <= self._outcomes.keys() or (claim.control is None) != (claim.scale == "rate"):
            return None
        if protocol.endpoints[claim.endpoint].better is None and claim.scale not in ("ratio", "hazard_ratio"):
            return None
        if any(self._differs(cause, claim) for it in sources for cause in self._causes(it, sources)):
            return None
        if bent := [it for it in parts if self._is_bent(it)]:
            if len(parts) == 1:
                return self._holds_on_average(claim)
            if any(self._differs(protocol.source_of(it), claim) for it in bent):
                return None
        strata = list(product(*(self._subgroups(it, claim.population) for it in sources)))
        gains = [self._gain(claim, parts, it, at_margin=True) for it in strata]
        if None in gains:
            return None
        signs = {it for it in gains if it is not None}
        if claim.null is not None and not self._is_exact(claim, sources):
            # Only "no worse at all" is then known to be on the good side of a margin.
            plain = {self._gain(claim, parts, it, at_margin=False) for it in strata} if claim.control else {None}
            return False if signs == {1} and plain <= {0, 1} and self._is_lenient(claim) else None
        if 1 not in signs:
            return True
        is_everyone = claim.population is None and claim.null is None
        return False if signs == {1} or (is_everyone and -1 not in signs) else None

    def _is_bent(self, name: str) -> bool:
        """Whether limits, or a cut-off, make the effect on a number depend on where each participant lies."""
        source = self._protocol.source_of(name)
        variable, model = self._protocol.measured[source], self._outcomes[source]
        if variable.type != "number":
            return False
        if self._protocol.endpoints[name].where is not None:
            return self._is_shifted(source)
        each = (model.distribution(*it) for it in product(self._protocol.arms, self._subgroups(source, None)))
        return bool(variable.range) or any((it.min, it.max, it.decimals) != (None, None, None) for it in each)

    def _holds_on_average(self, claim: Claim) -> bool | None:
        """Over many patients, each of whom is given both arms."""
        treated = self._drawn(claim, claim.treated)
        control = self._drawn(claim, claim.control) if claim.control else np.zeros_like(treated)
        if len(treated) < _DRAWS / 100:
            return None
        gains = self._direction(claim) * self._excess(claim, treated, control)
        gain, doubt = float(gains.mean()), _SURE * float(gains.std()) / len(gains) ** 0.5
        if self._protocol.endpoints[claim.endpoint].where is not None:
            return True if gain + doubt <= _ROUNDING else False if gain - doubt > _ROUNDING else None
        source = self._protocol.source_of(claim.endpoint)
        sd = self._outcomes[source].distribution(self._cells(claim.treated)[0]).sd or 1e-6
        written = (
            self._excess(claim, self._written(source, claim.treated, it), self._written(source, claim.control, it))
            for it in self._subgroups(source, claim.population)
        )
        as_written = all(self._direction(claim) * it <= _ROUNDING * sd for it in written)
        edge = sd * (_NEGLIGIBLE if as_written else _ROUNDING)
        found = True if gain + doubt <= edge else False if gain - doubt > edge else None
        if as_written and gain - doubt > _ROUNDING * sd:
            said = (
                f"As written, {claim.treated} is no better than {claim.control}, or than the margin. But the limits "
                f"or rounding of {source} make the true difference about {float((treated - control).mean()):.4g}"
            )
            ending = {True: ", which is so near that the null is taken as true.", False: ", so the null is false."}
            self.remarks[said + ("." if found is None else ending[found])] = None
        return found

    def _drawn(self, claim: Claim, arm: str | None) -> Array:
        protocol, cells = self._protocol, self._cells(arm)
        source, where = protocol.source_of(claim.endpoint), protocol.endpoints[claim.endpoint].where
        patients = Patients(protocol, self._scenario)
        found = [patients.mirrored(np.random.default_rng(0), source, it, claim.population, _DRAWS) for it in cells]
        if where is not None:
            found = [holds(where, protocol.measured[source], it) for it in found]
        return np.asarray(np.tensordot(self._weights(cells), np.mean(found, axis=1), 1))

    def _written(self, source: str, arm: str | None, subgroup: str | None) -> Array:
        means = [self._outcomes[source].distribution(it, subgroup).mean for it in self._cells(arm)]
        return np.asarray(self._weights(self._cells(arm)) @ np.array(means))

    @staticmethod
    def _excess(claim: Claim, treated: Array, control: Array) -> Array:
        """Over what the null says."""
        if claim.scale in ("ratio", "hazard_ratio") and claim.null is not None:
            return np.asarray(treated - claim.null * control)
        return np.asarray(treated - (control if claim.control else 0) - (claim.null or 0))

    def _gain(
        self, claim: Claim, parts: Sequence[str], subgroups: Sequence[str | None], *, at_margin: bool
    ) -> int | None:
        """1 if the treated do better than the null says, 0 if just so, and -1 if worse."""
        endpoint, null = self._protocol.endpoints[claim.endpoint], claim.null if at_margin else None
        treated, control = (
            np.array([self._summary(part, arm, it) for part, it in zip(parts, subgroups, strict=True)])
            for arm in (claim.treated, claim.control)
        )
        if len(parts) > 1:
            each = {*np.sign(np.round(np.log((treated + 1e-12) / (control + 1e-12)), 9)).ravel().tolist()} - {0}
            if null is None and len(each) < 2:
                return self._direction(claim) * int(sum(each))
            if any(len({*it.between} & {*parts}) == 2 for it in self._scenario.correlations):
                return None if each else (1 if self._is_lenient(claim) else -1)
            is_timed = endpoint.type == "time_to_event"
            treated, control = (it.sum() if is_timed else 1 - (1 - it).prod() for it in (treated, control))
        treated, control = np.ravel(treated), np.ravel(control)
        if len(treated) > 1:  # the shares of an ordinal endpoint's levels
            gaps = np.cumsum(treated - control)
            cross = gaps.min() < -_ROUNDING and gaps.max() > _ROUNDING  # so which is better depends on who they are
            if null is not None or (cross and self._is_shifted(self._protocol.source_of(parts[0]))):
                return None
            excess = float(
                np.sum(np.sign(np.subtract.outer(*[np.arange(len(treated))] * 2)) * np.outer(treated, control))
            )
        elif endpoint.type == "time_to_event":
            excess = float(treated[0] / control[0]) - (null or 1)
        else:
            excess = float(self._excess(replace(claim, null=null), treated, control)[0])
        unit = (
            self._outcomes[parts[0]].distribution(self._cells(claim.treated)[0]).sd if endpoint.type == "number" else 1
        )
        return 0 if abs(excess) <= _ROUNDING * (unit or 1e-6) else self._direction(claim) * int(np.sign(excess))

    def _direction(self, claim: Claim) -> int:
        """1 if a higher mean, rate or hazard is better. With no `better`, a ratio is of cases, and fewer are."""
        return 1 if self._protocol.endpoints[claim.endpoint].better in ("higher", "shorter") else -1

    def _is_lenient(self, claim: Claim) -> bool:
        """Whether arms that are alike would bear the claim out."""
        no_effect = 0 if claim.scale == "difference" else 1
        return claim.null is not None and self._direction(claim) * (no_effect - claim.null) > 0

    def _summary(self, name: str, arm: str | None, subgroup: str | None) -> Array:
        """A hazard, a rate, a mean or the shares of levels. On a factorial margin, the average of its cells."""
        protocol, cells = self._protocol, self._cells(arm)
        source, where = protocol.source_of(name), protocol.endpoints[name].where
        variable, found = protocol.measured[source], []
        for distribution in (self._outcomes[source].distribution(it, subgroup) for it in cells):
            if variable.type == "time_to_event":
                found.append([np.log(distribution.hazard)])
                continue
            values = distribution.quantile(variable, _GRID)
            if where is not None:
                found.append([holds(where, variable, values).mean()])
            elif variable.levels:
                found.append(list(np.bincount(values, minlength=len(variable.levels)) / _QUANTILES))
            else:
                found.append([as_numbers(variable, values).mean()])
        mean: Array = np.average(found, axis=0, weights=self._weights(cells))
        return np.asarray(np.exp(mean) if variable.type == "time_to_event" else mean)

    def _weights(self, cells: Sequence[str]) -> Array:
        shares = target_shares(self._protocol)[[self._protocol.arms.index(it) for it in cells]]
        return np.asarray(shares / shares.sum())

    def _cells(self, arm: str | None) -> list[str]:
        return self._protocol.cells_of(arm) if arm else self._protocol.arms[:1]

    def _subgroups(self, source: str, population: str | None) -> list[str | None]:
        """Those in which a member of the population might be."""
        subgroups: list[str | None] = [*self._outcomes[source].subgroups, None]
        return subgroups[: subgroups.index(population) + 1] if population in subgroups else subgroups

    def _causes(self, source: str, beside: Sequence[str]) -> Iterator[str]:
        """The outcomes through which an arm could change this one, or change who lives to show it."""
        for cause in (it for it in self._outcomes[source].effects if it in self._outcomes):
            yield from (cause, *self._causes(cause, ()))
        deaths = Deaths.of(self._protocol, self._scenario)
        correlated = {name for it in self._scenario.correlations if source in it.between for name in it.between}
        dying = (deaths.endpoint, *deaths.causes) if deaths else ()
        if (correlated - {*beside}).intersection(dying):
            yield from dying

    def _differs(self, source: str, claim: Claim) -> bool:
        """In any way: another spread with the same mean can change what depends on it."""

        def on(arm: str | None) -> list[dict[str, object]]:
            groups = product(self._cells(arm), self._subgroups(source, None))
            return [self._outcomes[source].distribution(*it).model_dump(exclude={"missing"}) for it in groups]

        return claim.control is None or on(claim.treated) != on(claim.control)

    def _is_shifted(self, source: str) -> bool:
        return bool(self._outcomes[source].effects or self._outcomes[source].site_sd)

    def _is_exact(self, claim: Claim, sources: Sequence[str]) -> bool:
        """What varies a participant's odds or hazard moves an arm's own rate, and its effect, from what is written."""
        is_linear = self._protocol.endpoints[claim.endpoint].type == "number" and claim.scale == "difference"
        return is_linear or not any(map(self._is_shifted, sources))
