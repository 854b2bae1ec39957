"""What was done about untidy data, and to whose."""

from collections import defaultdict
from copy import deepcopy
from typing import Self

from trialwatch.protocol.text import some_of
from trialwatch.reports.document import Block, Table

_NAMED = 6


class Notes:
    def __init__(self) -> None:
        self._whose: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def add(self, note: str, participant: str) -> None:
        self._whose[note][participant] = None

    def count(self, note: str) -> int:
        return len(self._whose.get(note, ()))

    def copy(self) -> Self:
        return deepcopy(self)

    def values(self) -> list[dict[str, object]]:
        return [{"note": note, "participants": list(whose)} for note, whose in sorted(self._whose.items())]

    def blocks(self) -> list[Block]:
        rows = [(note, some_of(list(whose), _NAMED)) for note, whose in sorted(self._whose.items())]
        return [Table("Notes on the data", ("Note", "Participants"), rows, numeric=False)] if rows else []
