"""The protocol's `randomisations` section: several for each participant, whose arm is then the cell that they make."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Annotated

from pydantic import AfterValidator, Field

from trialwatch.protocol.allocation import Small
from trialwatch.protocol.fields import Label, Model, Name, distinct
from trialwatch.protocol.problems import Problem, not_among

AND = " + "
MOST_CELLS = 24

Arms = Annotated[list[Label], Field(min_length=2, max_length=MOST_CELLS // 2), AfterValidator(distinct)]


class Randomisation(Model):
    arms: Arms
    ratio: list[Small] | None = None
    pooled: dict[Label, Arms] = Field(default={}, description="Names for several of its arms taken together.")
    optional: bool = Field(default=False, description="A participant may be left out of it.")
    population: Name | None = Field(default=None, description="Only its members are allocated in it.")

    @property
    def is_partial(self) -> bool:
        return self.optional or self.population is not None

    @property
    def shares(self) -> dict[str, int]:
        return dict(zip(self.arms, [*(self.ratio or ()), *[1] * len(self.arms)], strict=False))

    @property
    def margins(self) -> dict[str, list[str]]:
        """All that a rule may name, and the arms in each."""
        return {arm: [arm] for arm in self.arms} | dict(sorted(self.pooled.items()))


def outside(randomisation: str) -> str:
    """What stands in a cell for a randomisation that the participant is not in."""
    return f"not in {randomisation}"


class Factorial:
    """The cells, and the margins that they fall in. Randomisations go by name, because the log keeps no other order."""

    def __init__(self, randomisations: Mapping[str, Randomisation]) -> None:
        self.randomisations = dict(sorted(randomisations.items()))
        self.levels = {name: it.arms + [outside(name)] * it.is_partial for name, it in self.randomisations.items()}
        self.owners = {margin: name for name, it in self.randomisations.items() for margin in it.margins}

    @cached_property
    def cells(self) -> dict[str, dict[str, str]]:
        """With each one's level in every randomisation. Nobody is in none of them."""
        nowhere = tuple(map(outside, self.levels))
        found = (it for it in product(*self.levels.values()) if it != nowhere)
        return {AND.join(it): dict(zip(self.levels, it, strict=True)) for it in found}

    @property
    def shares(self) -> list[int]:
        """Of all the cells, for someone who is in every randomisation."""
        return list(self.shares_within(self.randomisations).values())

    def shares_within(self, randomisations: Collection[str]) -> dict[str, int]:
        """By cell, for someone who is in these and no other. Each is the product of its arms', or else nought."""
        shares = {arm: share for it in self.randomisations.values() for arm, share in it.shares.items()}
        arms = {cell: self.arms_of(cell) for cell in self.cells}
        return {
            cell: prod(map(shares.__getitem__, it.values())) * (it.keys() == {*randomisations})
            for cell, it in arms.items()
        }

    def cells_of(self, margin: str) -> list[str]:
        """A cell is its own margin."""
        if (name := self.owners.get(margin)) is None:
            return [margin]
        arms = self.randomisations[name].margins[margin]
        return [cell for cell, levels in self.cells.items() if levels[name] in arms]

    def overlap(self, one: str, other: str) -> bool:
        """Whether closing one would take from a comparison of the other. Across randomisations it would not."""
        crossed = one in self.owners and other in self.owners and self.owners[one] != self.owners[other]
        return not crossed and not set(self.cells_of(one)).isdisjoint(self.cells_of(other))

    @property
    def endings(self) -> dict[str, list[str]]:
        """What everyone can be given once its randomisation has stopped, with the cells that then close."""
        return {
            level: [cell for cell, at in self.cells.items() if at[name] not in (level, outside(name))]
            for name, levels in self.levels.items()
            for level in levels
        }

    def randomisation_of(self, arm: str) -> str | None:
        """Of a margin or one of the `endings`. A cell has none."""
        return self.owners.get(arm) or next((name for name in self.levels if arm == outside(name)), None)

    def ending_in_words(self, level: str, called: Callable[[str], str]) -> dict[str, str]:
        """By heading. An arm that was merely named beside "stop" would be read as the one that is stopped."""
        given = called(level) if level in self.owners else "None of its arms"
        return {"Randomisation that stops": str(self.randomisation_of(level)), "Given from then on": given}

    def arms_of(self, cell: str) -> dict[str, str]:
        """By randomisation, of those that its participants are in."""
        return {name: arm for name, arm in self.cells.get(cell, {}).items() if arm != outside(name)}

    def cell_of(self, arms: Mapping[str, str | None]) -> str:
        return AND.join(arms.get(name) or outside(name) for name in self.randomisations)

    def check_arms(self, arms: object) -> Iterator[Problem]:
        """Of one participant, as they are reported."""
        if not isinstance(arms, dict):
            yield Problem((), f"should give an arm for each randomisation: {', '.join(self.randomisations)}")
            return
        for name in (it for it in arms if it not in self.randomisations):
            yield Problem((name,), not_among(name, "a randomisation", self.randomisations))
        for name, it in self.randomisations.items():
            if (arm := arms.get(name)) is None and not it.is_partial:
                yield Problem((name,), f"is required; give one of: {', '.join(it.arms)}")
            elif arm is not None and arm not in it.arms:
                yield Problem((name,), not_among(arm, f"an arm of {name}", it.arms))
        if not any(arms.values()) and all(it.is_partial for it in self.randomisations.values()):
            yield Problem((), "names no arm; a participant must be in at least one randomisation")

    def margin(self, named: Iterable[str], randomisation: str | None = None) -> "Margin | None":
        """What a rule that names these sees. None if it names only cells, or nothing."""
        margins = [it for it in named if it in self.owners]
        name = self.owners[margins[0]] if margins else randomisation
        if name is None or name not in self.randomisations:
            return None
        own = self.randomisations[name]
        pools = {arm: it for it in margins for arm in own.pooled.get(it, ())}
        return Margin(self, name, {arm: pools.get(arm, arm) for arm in own.arms})

    def check_named(self, named: Mapping[str, list[str]], randomisation: str | None = None) -> Iterator[Problem]:
        """`named` has the arms that a rule or an analysis names, by key."""
        pairs = [(key, it) for key, names in named.items() for it in names]
        if randomisation is not None and randomisation not in self.randomisations:
            yield Problem(("randomisation",), not_among(randomisation, "a randomisation", self.randomisations))
        for key, name in pairs:
            if name not in self.owners and name not in self.cells:
                yield Problem((key,), not_among(name, "an arm", [*self.owners, *self.cells]))
            elif randomisation and self.owners.get(name) != randomisation:
                yield Problem((key,), f"{name} is not an arm of {randomisation}; name one, or remove `randomisation`")
        for (_, one), (key, other) in combinations([it for it in pairs if it[1] in {*self.owners, *self.cells}], 2):
            if self.owners.get(one) != self.owners.get(other):
                advice = "name arms of one randomisation, or only cells"
                yield Problem((key,), f"{other} was not randomised against {one}; {advice}")
            elif one != other and set(self.cells_of(one)) & set(self.cells_of(other)):
                yield Problem((key,), f"{other} and {one} have participants in common; name arms that do not overlap")


@dataclass(frozen=True)
class Margin:
    """One randomisation as a trial of its own, with some of its arms pooled."""

    factorial: Factorial
    randomisation: str
    pooling: Mapping[str, str]  # what each of its arms is called here

    @property
    def shares(self) -> dict[str, int]:
        """By arm, as they are called here."""
        shares = dict.fromkeys(self.pooling.values(), 0)
        for arm, share in self.factorial.randomisations[self.randomisation].shares.items():
            shares[self.pooling[arm]] += share
        return shares

    def arm_of(self, cell: str) -> str:
        """Whatever is not a cell, such as an arm that is not yet known, stays as it is."""
        level = self.factorial.cells.get(cell, {}).get(self.randomisation, cell)
        return self.pooling.get(level, level)

    def others_of(self, cell: str | None, missed: Collection[str] = ()) -> dict[str, str]:
        """Its level in each of the other randomisations, but for those that `missed` says someone is not in."""
        levels = self.factorial.cells.get(cell or "", {}).items()
        others = ((name, it) for name, it in levels if name != self.randomisation)
        return {name: outside(name) if outside(name) in missed else it for name, it in others}

    def closed_to(self, cell: str | None, closed: Collection[str]) -> tuple[str, ...]:
        """The arms that someone could not have been given beside the rest of their cell, with these cells closed."""
        if not closed or cell not in self.factorial.cells:
            return ()
        if outside(self.randomisation) in closed:
            return tuple(self.shares)
        row = [it for it in self.factorial.cells if self.others_of(it) == self.others_of(cell, closed)]
        offered = {self.arm_of(it) for it in row if it not in closed}
        return tuple(arm for arm in self.shares if arm not in offered)

    def has_stopped(self, closed: Collection[str]) -> bool:
        """Whether one of its arms at most can still be given."""
        offered = {self.arm_of(it) for it in self.factorial.cells if it not in closed}
        return len(offered & self.shares.keys()) < 2

    def closed_among(self, closed: Collection[str]) -> tuple[str, ...]:
        """The arms that were closed to anyone who could still be enrolled."""
        found = {arm for cell in self.factorial.cells if cell not in closed for arm in self.closed_to(cell, closed)}
        return tuple(sorted(found))
