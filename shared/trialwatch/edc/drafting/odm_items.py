"""The names, questions and code lists that an ODM file gives its items."""

from collections import defaultdict

from trialwatch.edc.drafting.offers import Kind, Offer
from trialwatch.edc.odm.stream import Attributes, Stream

_FOLLOWED = {"ODM", "Study", "MetaDataVersion", "ItemDef", "Question", "CodeListRef"}
_FOLLOWED |= {"CodeList", "CodeListItem", "Decode", "TranslatedText"}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("integer", "float", "double"), "number"),
    **dict.fromkeys(("date", "datetime", "partialDate", "partialDatetime"), "date"),
}
_IDENTIFIER = "https://projectredcap.org Identifier"


def described_items(content: bytes, encoding: str | None) -> dict[str, Offer]:
    reader = _Reader()
    reader.stream.walk(content, encoding)
    return reader.items


class _Reader:
    def __init__(self) -> None:
        self.items: dict[str, Offer] = {}
        self.stream = Stream(self._opened, self._closed)
        self._lists: dict[str, dict[str, str]] = defaultdict(dict)
        self._open: list[str] = []
        self._item, self._list, self._code = Offer(""), "", ""

    def _opened(self, name: str, attributes: Attributes) -> bool:
        tag, oid = name.rpartition(" ")[2], attributes.get("OID", "")
        if tag not in _FOLLOWED:
            return False
        self._open.append(tag)
        match tag:
            case "ItemDef":
                self._item = self.items[oid] = Offer(
                    oid,
                    alias=attributes.get("Name", ""),
                    kind=_KINDS.get(attributes.get("DataType", ""), "unknown"),
                    identifier=attributes.get(_IDENTIFIER, "").lower() == "y",
                )
            case "CodeListRef":
                self._item.choices = self._lists[attributes.get("CodeListOID", "")]  # filled when the list is reached
            case "CodeList":
                self._list = oid
            case "CodeListItem":
                self._code = attributes.get("CodedValue", "")
            case "TranslatedText":
                self.stream.keep_text()
        return True

    def _closed(self) -> None:
        if self._open.pop() != "TranslatedText":
            return
        text = self.stream.kept_text()
        if self._open[-1:] == ["Question"]:
            self._item.label = self._item.label or text
        elif self._open[-1:] == ["Decode"]:
            self._lists[self._list].setdefault(self._code, text)
