"""Events in our own format, as JSON or JSON Lines."""

import re
from collections.abc import Callable, Iterator

from trialwatch.edc.progress import counted
from trialwatch.protocol.documents import parse_json
from trialwatch.protocol.events import Event, parse_event
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Path, Problem, refuse_if_any

_MOST_PROBLEMS = 100
_LINE_END = re.compile(r"\r\n?|\n")
_COMMENT = re.compile(r"(?<![^\r\n])[ \t]*(?:#|//)[^\r\n]*")  # no JSON string can hold the start of a line
_JSON = re.compile(r'(?:\s*+(?:#|//)[^\r\n]*+)*+\s*+(?:\{|\[\s*+(?:[]["{#/]|[-\d.]++\s*+[],]|$))')


def is_json(text: str) -> bool:
    """Perhaps below comments. A table's title may be in square brackets too."""
    return _JSON.match(text) is not None


def without_comments(text: str) -> str:
    """Their lines are left empty, so that the rest keep their numbers."""
    return _COMMENT.sub("", text) if "#" in text or "//" in text else text


def json_events(text: str, protocol: Protocol) -> list[Event]:
    events: dict[str, Event] = {}
    problems: list[Problem] = []
    for path, line, content in counted(json_items(text), "events read"):
        try:
            event = parse_event(content, protocol)
            if events.setdefault(event.id, event) != event:
                raise InvalidInput([Problem(("id",), f"{event.id} is used twice, with other content; change one")])
        except InvalidInput as error:
            problems += [problem.under(*path).on_line(line) for problem in error.problems]
            if len(problems) >= _MOST_PROBLEMS:
                break
    refuse_if_any(problems)
    return list(events.values())


def json_items(text: str, parse: Callable[[str], object] = parse_json) -> Iterator[tuple[Path, int | None, object]]:
    lines = [(number, line) for number, line in enumerate(_LINE_END.split(text), 1) if line.strip()]
    first = lines[0][1].strip()
    # Whole objects below a first line that is cut short show that the fault is that line's.
    is_cut = len(lines) > 1 and lines[1][1].startswith('{"') and "[" not in first and not first.endswith(":")
    if first.startswith("[") or not (first.endswith("}") or is_cut):
        whole = parse(text)
        yield from (((index,), None, item) for index, item in enumerate(whole if isinstance(whole, list) else [whole]))
        return
    for number, line in lines:
        try:
            yield (), number, parse(line)
        except InvalidInput as error:
            raise InvalidInput(problem.on_line(number) for problem in error.problems) from None
