"""What a check found, and what to do about it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Finding:
    level: Literal["ok", "warning", "BROKEN"]
    text: str
    remedy: str = ""


def fine(text: str) -> Finding:
    return Finding("ok", text)


def warning(text: str, remedy: str) -> Finding:
    """The service runs, but not as a real trial needs it to."""
    return Finding("warning", text, remedy)


def broken(text: str, remedy: str) -> Finding:
    return Finding("BROKEN", text, remedy)
