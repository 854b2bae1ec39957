"""A mapping within a trial's state. Once it is large its items are saved apart, and read only when needed."""

from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

V = TypeVar("V")
Fetch = Callable[[str | None], dict[str, tuple[int, Any]]]  # the saved item with this key; with none, all of them

_AT_THE_COST_OF_ONE = 20  # so many items of a whole shelf are read in the time that one alone takes


@dataclass(eq=False)
class Shelf(MutableMapping[str, V], Generic[V]):
    """It keeps the order of insertion, as a dict does. An item that changes must be put back, or is not saved."""

    size: int = 0
    placed: int = 0
    apart: bool = False  # there are saved items, which those in hand override
    in_hand: dict[str, tuple[int, V] | None] = field(default_factory=dict)  # with their places; None if removed

    def __post_init__(self) -> None:
        self.read_with(lambda key: {})

    def read_with(self, fetch: Fetch) -> None:
        self._fetch, self._read, self._all_read = fetch, dict[str, tuple[int, V] | None](), False

    def set_aside(self) -> dict[str, tuple[int, V] | None]:
        """What has changed, for whoever saves it."""
        changes, self.in_hand, self.apart = self.in_hand, {}, bool(self.size)
        self._read |= changes
        return changes

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, key: str) -> V:
        if (item := self._item(key)) is None:
            raise KeyError(key)
        return item[1]

    def __setitem__(self, key: str, value: V) -> None:
        if (item := self._item(key)) is None:
            self.size, self.placed = self.size + 1, self.placed + 1
        self.in_hand[key] = item[0] if item else self.placed, value

    def __delitem__(self, key: str) -> None:
        if self._item(key) is None:
            raise KeyError(key)
        self.size, self.in_hand[key] = self.size - 1, None
        if not self.apart:
            del self.in_hand[key]

    def __iter__(self) -> Iterator[str]:
        self._read_all()
        places = {key: item[0] for key, item in (self._read | self.in_hand).items() if item}
        return iter(sorted(places, key=places.__getitem__))

    def _item(self, key: str) -> tuple[int, V] | None:
        if key in self.in_hand or not self.apart:
            return self.in_hand.get(key)
        if len(self._read) * _AT_THE_COST_OF_ONE > self.size:
            self._read_all()
        if key not in self._read and not self._all_read:
            self._read[key] = self._fetch(key).get(key)
        return self._read.get(key)

    def _read_all(self) -> None:
        if self.apart and not self._all_read:
            self._read, self._all_read = dict(self._fetch(None)), True
