"""Walks XML a piece at a time, in any encoding, and refuses what could make it swell."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import NoReturn
from xml.parsers import expat

from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, quoted

Attributes = dict[str, str]

_PIECE = 256 * 1024
_LONGEST = 4 * limits.MEGABYTE
_TOO_LONG = f"a tag, comment or value here is over {_LONGEST // limits.MEGABYTE} MB; export the data without it"
# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)["']""")
_SPACE_THEN_DECLARATION = re.compile(r"\A(\s+)(<\?xml\s[^>]*>)")
_CUT_SHORT = {
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
}


class Stream:
    """Names in a namespace are given as "NAMESPACE name". Text is dropped as it passes, unless it is asked for."""

    def __init__(self, opened: Callable[[str, Attributes], bool], closed: Callable[[], None]) -> None:
        """When `opened` answers False, nothing more is heard of that element or of what it holds."""
        self.namespaces: set[str] = set()
        self._opened, self._closed = opened, closed
        self._depth = self._ignored = 0
        self._text: list[str] = []
        self._text_length = 0
        self._parser = expat.ParserCreate("utf-8", " ")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartNamespaceDeclHandler = self._declare
        # Entities can be declared only in a DTD, so refusing its first line refuses them all.
        self._parser.StartDoctypeDeclHandler = lambda *_: self.refuse(
            "a DTD is not allowed, and ODM needs none; remove the <!DOCTYPE> and write its entities out"
        )

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def refuse(self, message: str) -> NoReturn:
        raise InvalidInput(message, line=self.line)

    def walk(self, content: bytes, encoding: str | None) -> None:
        given = 0
        try:
            for piece in _as_utf8(content, _encoding_of(content, encoding)):
                self._parser.Parse(piece, False)
                given += len(piece)
                # Expat reads an unfinished tag again with each piece, which takes quadratic time.
                if given - self._parser.CurrentByteIndex > _LONGEST:
                    self.refuse(_TOO_LONG)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            fault = expat.errors.messages[error.code]
            if fault in _CUT_SHORT:
                raise InvalidInput("the XML stops before its end; export it again", line=error.lineno) from None
            message = f"this is not valid XML: {fault} (column {error.offset + 1}); correct it, or export it again"
            raise InvalidInput(message, line=error.lineno) from None

    def keep_text(self) -> None:
        self._text, self._text_length = [], 0
        self._parser.CharacterDataHandler = self._add_text

    def kept_text(self) -> str:
        self._parser.CharacterDataHandler = None
        return "".join(self._text).strip()

    def _add_text(self, text: str) -> None:
        if not self._ignored:
            self._text.append(text)
            self._text_length += len(text)
            if self._text_length > _LONGEST:
                self.refuse(_TOO_LONG)

    def _declare(self, _prefix: str | None, namespace: str | None) -> None:
        if namespace and not self._depth:
            self.namespaces.add(namespace)

    def _start(self, name: str, attributes: Attributes) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            self.refuse(f"elements are nested more than {limits.NESTING} deep; check that each one is closed")
        if self._ignored or not self._opened(name, attributes):
            self._ignored += 1

    def _end(self, _name: str) -> None:
        self._depth -= 1
        if self._ignored:
            self._ignored -= 1
        else:
            self._closed()


def _encoding_of(content: bytes, stated: str | None) -> str:
    """By the first bytes, else as the user states, else as the file declares, else UTF-8."""
    if marked := next((name for mark, name in _MARKS.items() if content.startswith(mark)), None):
        return marked
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    declared = _DECLARED_ENCODING.match(content[:1024])
    name = stated or (declared[1].decode("latin-1") if declared else "utf-8")
    try:
        # A file that was saved again as UTF-8 often still declares ASCII or UTF-16.
        return name if "<?xml".encode(name) == b"<?xml" and codecs.lookup(name).name != "ascii" else "utf-8"
    except (LookupError, ValueError):
        raise InvalidInput(f"{quoted(name)} is not a text encoding; try utf-8 or cp1252", line=1) from None


def _as_utf8(content: bytes, encoding: str) -> Iterator[bytes]:
    """Expat itself knows no encoding of several bytes a character but Unicode's, such as Shift JIS."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for start in range(0, len(content), _PIECE):
        try:
            text = decoder.decode(content[start : start + _PIECE], final=start + _PIECE >= len(content))
        except UnicodeError as error:
            line += error.object.count(b"\n", 0, error.start) if isinstance(error, UnicodeDecodeError) else 0
            message = f"this is not {encoding} text; save it as UTF-8, or give its `encoding`, such as cp1252"
            raise InvalidInput(message, line=line) from None
        line += text.count("\n")
        yield (text if start else _SPACE_THEN_DECLARATION.sub(r"\2\1", text)).encode(errors="surrogatepass")
