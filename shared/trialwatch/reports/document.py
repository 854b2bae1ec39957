"""What a report says, apart from how it is laid out. All of it is plain text, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass

from trialwatch.plots import Plot
from trialwatch.rules import Table

__all__ = ["Block", "Document", "Facts", "Heading", "Section", "Table", "Text"]


@dataclass(frozen=True, slots=True)
class Heading:
    text: str


@dataclass(frozen=True, slots=True)
class Text:
    text: str
    stressed: bool = False


@dataclass(frozen=True, slots=True)
class Facts:
    """Labels, each with its value."""

    rows: Sequence[tuple[str, str]]


Block = Heading | Text | Facts | Table | Plot


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, slots=True)
class Document:
    title: str
    trial: str
    trial_title: str
    closed: bool
    cut: str
    cut_time: str
    notice: str  # who may read it
    facts: Facts
    sections: Sequence[Section]
    simulated: bool = False
    landscape: bool = False  # on paper, for wide listings

    @property
    def marking(self) -> str:
        return "SIMULATED" if self.simulated else "CLOSED" if self.closed else "OPEN"
