"""Gathers what is refused and what is assumed, each by line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from trialwatch.protocol.problems import Problem, refuse_if_any

_LINES_SHOWN = 10


@dataclass(slots=True)
class Findings:
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # guesses on which every result depends
    _lines: dict[str, set[int]] = field(default_factory=dict)

    def note(self, sentence: str, *lines: int) -> None:
        self._lines.setdefault(sentence, set()).update(lines)

    def refuse(self, column: str, message: str, line: int | None) -> None:
        self.problems.append(Problem((f"column {column}",) if column else (), message, line))

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            self.refuse(error.column, error.message, line)

    def stop_if_refused(self) -> None:
        """A fault on many lines is told once, so that it does not crowd out the others."""
        alike: dict[Problem, list[Problem]] = {}
        for problem in sorted(dict.fromkeys(self.problems), key=lambda it: it.line or 0):
            alike.setdefault(problem.on_line(None), []).append(problem)
        refuse_if_any(_as_one(*problems) for problems in alike.values())

    @property
    def notes(self) -> list[str]:
        return [sentence + _listed(sorted(lines)) for sentence, lines in self._lines.items()]


class BadCell(Exception):
    def __init__(self, column: str, message: str) -> None:
        self.column, self.message = column, message


def _as_one(first: Problem, *others: Problem) -> Problem:
    lines = [it.line for it in others if it.line]
    return replace(first, message=f"{first.message}. Also on{_listed(lines).lower()}") if lines else first


def _listed(lines: list[int]) -> str:
    if len(lines) < 2:
        return f" Line {lines[0]}." if lines else ""
    more = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
    return f" Lines {', '.join(map(str, lines[:_LINES_SHOWN]))}{more}."
