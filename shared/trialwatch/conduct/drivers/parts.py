"""How a driver says whom one of its decisions counted."""

from dataclasses import dataclass
from typing import NamedTuple

from trialwatch.protocol.fields import Scalar

EVERY_PLACE = range(2**31 - 1)


class Reach(NamedTuple):
    """A decision counted those in `places` who have a part in it; if there is a `size`, only the first so many."""

    places: range = EVERY_PLACE
    size: int | None = None
    caveat: str | None = None
    is_warning: bool = False


@dataclass(frozen=True, slots=True)
class Part:
    """One participant's part in a decision."""

    arm: str | None
    dose: int | None
    outcomes: dict[str, Scalar | None]
