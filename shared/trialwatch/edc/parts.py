"""Holds a long table's rows compressed, and hands them back a few participants at a time."""

import marshal
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

Line = tuple[int, Sequence[str]]  # a row's number and its cells

CELLS_IN_A_PART = 150_000


class Parts:
    """Each part has all the rows of its participants. With no `cells`, or few rows, there is just one."""

    def __init__(self, lines: Iterable[Line], participant: int, cells: int | None) -> None:
        self._loose: dict[str, list[Line]] = {}
        self._packed: dict[str, list[bytes]] = {}
        sizes, waiting = Counter[str](), 0
        for line in lines:
            name, size = line[1][participant], len(line[1])
            self._loose.setdefault(name, []).append(line)
            sizes[name] += size
            if cells and (waiting := waiting + size) > 2 * cells:
                self._pack()
                waiting = 0
        self._groups = _groups(sizes, cells)

    def __len__(self) -> int:
        return len(self._groups)

    def __iter__(self) -> Iterator[list[Line]]:
        """Once only. A part's rows are in the file's order."""
        for group in self._groups:
            yield sorted((line for name in group for line in self._take(name)), key=lambda line: line[0])

    def _pack(self) -> None:
        for name, lines in self._loose.items():
            self._packed.setdefault(name, []).append(zlib.compress(marshal.dumps(lines), 1))
        self._loose = {}

    def _take(self, name: str) -> Iterator[Line]:
        for packed in self._packed.pop(name, ()):
            yield from marshal.loads(zlib.decompress(packed))
        yield from self._loose.pop(name, ())


def _groups(sizes: Counter[str], cells: int | None) -> list[list[str]]:
    """The last is never a small remainder, which might not show how the file writes its dates and numbers."""
    groups: list[list[str]] = [[]]
    filled, left = 0, sizes.total()
    for name, size in sizes.items():
        if cells and filled >= cells and left >= cells:
            groups.append([])
            filled = 0
        groups[-1].append(name)
        filled, left = filled + size, left - size
    return groups
