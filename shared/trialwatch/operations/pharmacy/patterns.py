"""Whether what is printed on kits would let a site tell their arms apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import log

from scipy.special import chdtrc

from trialwatch.conduct.kit_entries import ListedKit

# A clue must spare a guesser this share of their mistakes (Goodman and Kruskal's lambda). Permuted blocks, which are
# usual in kit lists, spare at most a half.
_TELLING = 0.6
# The p-values of a G-test. A list is tried on some twenty clues, so a refusal needs much more than a warning.
_SURE, _SUSPECT = 1e-5, 5e-3
_LONGEST_CYCLE = 8
_CHARACTERS = 4


@dataclass(frozen=True, slots=True)
class Pattern:
    what: str
    is_sure: bool


def in_order(number: str) -> tuple[tuple[str | int, ...], str]:
    """Sorts K9 before K10. No two numbers tie, not even 7 and 007."""
    parts = re.split(r"([0-9]+)", number.casefold())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts)), number


def pattern_in_numbers(kits: Sequence[ListedKit]) -> Pattern | None:
    """The plainest one, if there is any."""
    if named := next((it for it in kits if len(it.arm) > 3 and it.arm.casefold() in it.number.casefold()), None):
        return Pattern(f"the number {named.number} names its arm", is_sure=True)
    kits = sorted(kits, key=lambda it: in_order(it.number))
    arms = [kit.arm for kit in kits]
    chances = [(_chance(clues, arms), what) for what, clues in _clues([kit.number for kit in kits], arms)]
    found = [Pattern(what, chance < _SURE) for chance, what in chances if chance < _SUSPECT]
    return max(found, key=lambda it: it.is_sure, default=None)


def telling_labels(kits: Sequence[ListedKit]) -> list[str]:
    """Which of batch and expiry go with the arm."""
    arms = [kit.arm for kit in kits]
    return [key for key in ("batch", "expiry") if _chance([getattr(kit, key) for kit in kits], arms) < _SUSPECT]


def _clues(numbers: list[str], arms: list[str]) -> Iterator[tuple[str, Sequence[Hashable]]]:
    count, kinds = len(numbers), len(set(arms))
    digits = ["".join(re.findall("[0-9]", number)) or "0" for number in numbers]
    yield "their letters go with the arm", [re.sub("[0-9]", "", number) for number in numbers]
    yield "odd and even numbers go with the arm", [int(it[-1]) % 2 for it in digits]
    yield "they are sorted by arm", [place * kinds // count for place in range(count)]
    yield "neighbouring numbers show one another's arm", [None, *arms[:-1]]
    yield "their length goes with the arm", [len(number) for number in numbers]
    for cycle in range(2, _LONGEST_CYCLE + 1):
        yield f"the arms repeat every {cycle} kits", [place % cycle for place in range(count)]
    for place in range(_CHARACTERS):
        yield f"character {place + 1} goes with the arm", [it[place : place + 1] for it in numbers]
        yield f"character {place + 1} from the end goes with the arm", [it[::-1][place : place + 1] for it in numbers]


def _chance(clues: Sequence[Hashable], arms: Sequence[str]) -> float:
    """How likely so close a link is by chance; 1 if it is too loose to help a guesser."""
    cells, by_clue, by_arm, count = Counter(zip(clues, arms, strict=True)), Counter(clues), Counter(arms), len(arms)
    best = defaultdict[Hashable, int](int)
    for (clue, _), seen in cells.items():
        best[clue] = max(best[clue], seen)
    unaided = count - max(by_arm.values())
    too_sparse = len(by_clue) * 4 > count  # a clue that is nearly each kit's own fits any list
    if not unaided or too_sparse or count - sum(best.values()) > (1 - _TELLING) * unaided:
        return 1.0
    g = 2 * sum(seen * log(seen * count / (by_clue[clue] * by_arm[arm])) for (clue, arm), seen in cells.items())
    return float(chdtrc((len(by_clue) - 1) * (len(by_arm) - 1), g))
