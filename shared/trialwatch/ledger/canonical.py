"""Canonical JSON (RFC 8785), by the standard library's much faster encoder wherever that gives the same bytes."""

import json
from contextlib import suppress
from typing import Any

import rfc8785

_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, sort_keys=True, separators=(",", ":")).encode
_ALWAYS_ALIKE = frozenset({str, bool, type(None)})


def canonical(content: Any) -> bytes:
    if _is_written_alike(content):
        with suppress(UnicodeEncodeError):  # a lone surrogate, which rfc8785 refuses in its own words
            return _encode(content).encode()
    return rfc8785.dumps(content)


def _is_written_alike(value: Any) -> bool:
    """The two differ in the order of keys outside ASCII, in whole floats and exponents, and in what they refuse."""
    kind = type(value)
    if kind is dict:
        for key, item in value.items():
            if not (type(key) is str and key.isascii() and (type(item) in _ALWAYS_ALIKE or _is_written_alike(item))):
                return False
        return True
    if kind is list:
        return all(map(_is_written_alike, value))
    if kind is float:
        return bool(1e-4 <= abs(value) < 1e15 and not value.is_integer())
    return kind in _ALWAYS_ALIKE or (kind is int and abs(value) < 2**53)
