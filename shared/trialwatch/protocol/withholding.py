"""What blinded people may not read of a double-blind protocol: with it, one broken blind would give away others."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any

import yaml

from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.problems import InvalidInput, Path

WITHHELD = "withheld"

_SECRETS: tuple[Path, ...] = (("practice_seed",), ("allocation", "sizes"))
_TELLING = re.compile(r"blo[ckq]|permut|sizes|seed", re.IGNORECASE)  # also bloc, bloque, blok and Blockgröße
_COMMENT = re.compile(r"#[^\r\n]*")
_SECTION = re.compile(r"^(#.*\n)*(allocation|practice_seed)\b.*(\s*\n[ \t].*)*", re.MULTILINE)


def secrets_in(content: Any) -> dict[Path, Any]:
    """Of a protocol as it was written."""
    if not isinstance(content, dict) or content.get("blinding") != "double":
        return {}
    return {path: value for path in _SECRETS if (value := _at(content, path)) is not None}


def withheld(content: dict[str, Any]) -> dict[str, Any]:
    return _with(content, dict.fromkeys(secrets_in(content), WITHHELD))


def withheld_text(text: str) -> str:
    if not (secrets := secrets_in(parse_document(text).content)):
        return text
    return _without_telling_comments(_rewritten(text, dict.fromkeys(secrets, WITHHELD)))


def put_back(text: str, in_force: dict[str, Any]) -> str:
    """For a blinded person's amendment. What they wrote there is never compared with the truth: that would tell."""
    content, secrets = parse_document(text).content, secrets_in(in_force)
    if not secrets or not isinstance(content, dict):
        return text
    keys = ("allocation", "practice_seed", "arms", "randomisations")
    if not all(content.get(key) == withheld(in_force).get(key) for key in keys):
        arms = "randomisations" if "randomisations" in in_force else "arms"
        raise InvalidInput(
            f"in a double-blind trial, only the statistician may amend `{arms}`, `allocation` or `practice_seed`; "
            f'leave them as the protocol\'s page shows them, with "{WITHHELD}"'
        )
    return _rewritten(text, secrets)


def _rewritten(text: str, values: dict[Path, Any]) -> str:
    """The author's layout and comments are kept, unless an anchor or a merge stands in the way."""
    if not values:
        return text
    wanted = _with(parse_document(text).content, values)
    with suppress(yaml.YAMLError, InvalidInput):
        for start, end, value in sorted(_spans(yaml.compose(text, yaml.SafeLoader), values), reverse=True):
            text = f"{text[:start]}: {value}{text[end:]}"
        if parse_document(text).content == wanted:
            return text
    return json.dumps(wanted, indent=2, ensure_ascii=False)


def _without_telling_comments(text: str) -> str:
    """Those in or just above a section that has a secret, and any that speaks of one, with those next to it."""
    try:
        scalars = [it for it in yaml.scan(text, yaml.SafeLoader) if isinstance(it, yaml.ScalarToken)]
    except yaml.YAMLError:  # it is JSON with tabs, and so has no comments
        return text
    sections = [range(*it.span()) for it in _SECTION.finditer(text)]
    starts, ends = [0, *(it.end_mark.index for it in scalars)], [*(it.start_mark.index for it in scalars), len(text)]
    telling: list[re.Match[str]] = []
    for start, end in zip(starts, ends, strict=True):  # only between values does `#` begin a comment
        comments = list(_COMMENT.finditer(text, start, end))
        speaks = any(_TELLING.search(it[0]) for it in comments)
        telling += (it for it in comments if speaks or any(it.start() in section for section in sections))
    for comment in reversed(telling):
        text = text[: comment.start()] + text[comment.end() :]
    return text


def _spans(node: yaml.Node | None, values: dict[Path, Any], path: Path = ()) -> Iterator[tuple[int, int, str]]:
    for key, value in node.value if isinstance(node, yaml.MappingNode) and len(path) < 2 else ():
        if (here := (*path, key.value)) in values:
            last = value.value[-1] if isinstance(value, yaml.SequenceNode) and not value.flow_style else value
            yield key.end_mark.index, last.end_mark.index, json.dumps(values[here], ensure_ascii=False)
        yield from _spans(value, values, here)


def _at(content: Any, path: Path) -> Any:
    for step in path:
        content = content.get(step) if isinstance(content, dict) else None
    return content


def _with(content: dict[str, Any], values: dict[Path, Any]) -> dict[str, Any]:
    content = deepcopy(content)
    for (*way, last), value in values.items():
        _at(content, tuple(way))[last] = value
    return content
