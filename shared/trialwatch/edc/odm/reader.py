"""Follows an ODM file's elements, and applies each change to its subject's casebook."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from trialwatch.edc.delimited import folded
from trialwatch.edc.odm.audits import Audit
from trialwatch.edc.odm.casebook import Casebook
from trialwatch.edc.odm.participants import DEFAULT_ID, KEY, RAVE_NAME
from trialwatch.edc.odm.places import group_name, repeat_name
from trialwatch.edc.odm.redcap import RedcapLayout
from trialwatch.edc.odm.removals import is_marked_removed
from trialwatch.edc.odm.stream import Attributes, Stream
from trialwatch.edc.odm.vocabulary import (
    LEVELS,
    ODM,
    OPENCLINICA,
    PARENTS,
    RAVE,
    REDCAP,
    TRANSACTIONS,
    UPLOADS,
    kind_and_tag,
)
from trialwatch.edc.records import EVERYTHING, Place, Scope
from trialwatch.edc.redcap.names import GROUP
from trialwatch.protocol.problems import clipped, not_among, quoted


@dataclass(slots=True)
class _Element:
    kind: str
    transaction: str = "Upsert"
    scope: Scope = EVERYTHING
    is_gone: bool = False  # it, or something round it, is marked as removed
    repeat_key: str = ""
    audit: Audit | None = None
    has_change: bool = False  # in or under it, and not yet credited to an audit record
    use_text: Callable[[str], None] | None = None


class Reader:
    def __init__(self, id_column: str, named: Collection[str] = ()) -> None:
        """An item's unit becomes a cell of its own, ITEM@unit, if that is among the columns `named`."""
        self.casebooks: dict[str, Casebook] = {}
        self.snapshot = True
        self.uploads = 0
        self.marked_removed = Counter[str]()  # by kind of element
        self.units = defaultdict[str, set[str]](set)  # by item
        self.redcap: RedcapLayout | None = None
        self._id_column, self._named = folded(id_column), set(map(folded, named))
        self._stream = Stream(self._opened, self._closed)
        self._open: list[_Element] = []
        self._kinds: dict[str, tuple[str, str]] = {}
        self._is_id: dict[str, bool] = {}
        self._users: dict[str, str] = {}
        self._audits: dict[str, Audit] = {}
        self._study = self._user = self._form_oid = self._item_oid = ""
        self._book = Casebook("", "", 0)
        self._place = Place()
        self._cells: dict[str, str] | None = None

    def read(self, content: bytes, encoding: str | None) -> None:
        self._stream.walk(content, encoding)

    def _opened(self, name: str, attributes: Attributes) -> bool:
        if not self._open:
            self._root(name, attributes)
            self._open.append(_Element("ODM"))
            return True
        kind, tag = self._kinds.get(name) or self._kinds.setdefault(name, kind_and_tag(name))
        parent = self._open[-1]
        if parent.kind not in PARENTS.get(kind, ()):
            if kind in LEVELS:
                self._stream.refuse(f"{clipped(tag)} is in {parent.kind}; put it in {PARENTS[kind][0]}")
            return False
        element = _Element(kind, parent.transaction, parent.scope, parent.is_gone)
        if kind in LEVELS:
            self._data(element, parent, tag, attributes)
        else:
            self._detail(element, parent, attributes)
        if element.use_text:
            self._stream.keep_text()
        self._open.append(element)
        return True

    def _closed(self) -> None:
        element = self._open[-1]
        if element.use_text:
            element.use_text(self._stream.kept_text())
        self._open.pop()
        if element.has_change and element.audit:
            self._book.audits.append(element.audit)
        elif element.has_change and element.kind != "SubjectData":
            self._open[-1].has_change = True

    def _root(self, name: str, attributes: Attributes) -> None:
        namespace, _, tag = name.rpartition(" ")
        if tag != "ODM":
            self._stream.refuse(f"this XML starts with {quoted(tag)}, not ODM; export the data as CDISC ODM 1.3")
        if namespace not in (ODM, ""):
            self._stream.refuse(f"this is {quoted(namespace)}; export the data as CDISC ODM 1.3")
        file_type = attributes.get("FileType", "Snapshot").strip().title()
        if file_type not in ("Snapshot", "Transactional"):
            self._stream.refuse(not_among(file_type, "a FileType", ["Snapshot", "Transactional"]))
        self.snapshot = file_type == "Snapshot"
        if self.snapshot and REDCAP in self._stream.namespaces:
            self.redcap = RedcapLayout()

    def _data(self, element: _Element, parent: _Element, tag: str, attributes: Attributes) -> None:
        if stated := attributes.get("TransactionType"):
            element.transaction = self._transaction(stated.strip().title(), parent)
        if is_marked := not parent.is_gone and is_marked_removed(attributes):
            element.is_gone = True
            self.marked_removed[element.kind] += 1
        match element.kind:
            case "ItemData":
                self._item(element, tag, attributes)
                return
            case "ItemGroupData":
                self._group(element, attributes)
            case "FormData":
                self._form(element, parent, attributes)
            case "StudyEventData":
                self._event(element, attributes)
            case "SubjectData":
                self._subject(attributes)
        if is_marked and self.snapshot:
            self._book.forget(element.scope)
            element.has_change = True
        elif is_marked or (element.transaction == "Remove" and parent.transaction != "Remove"):
            self._book.remove(element.scope)
            element.has_change = True

    def _transaction(self, stated: str, parent: _Element) -> str:
        if stated not in TRANSACTIONS:
            self._stream.refuse(not_among(stated, "a TransactionType", TRANSACTIONS))
        if stated == "Remove" and self.snapshot:
            self._stream.refuse('a snapshot cannot remove data; if this lists changes, say FileType="Transactional"')
        if parent.transaction != "Remove":
            return stated
        if stated not in ("Remove", "Context"):
            self._stream.refuse(f"the {parent.kind} round this {stated} is being removed; send it afterwards")
        return "Remove"

    def _subject(self, attributes: Attributes) -> None:
        key, line = self._required(attributes, "SubjectKey"), self._stream.line
        self._book = self.casebooks.get(key) or self.casebooks.setdefault(key, Casebook(key, self._study, line))
        if OPENCLINICA in self._stream.namespaces:
            self._at_site(self._study)
        elif self._book.study != self._study:
            studies = f"{quoted(self._book.study)} and {quoted(self._study)}"
            self._stream.refuse(f"subject {quoted(key)} is in both {studies}; export one study at a time")
        label = attributes.get(f"{OPENCLINICA} StudySubjectID", "")
        ids = {
            folded(attributes.get(f"{REDCAP} RecordIdField", "")): key,
            DEFAULT_ID: label or key,
            folded(KEY): key,
            folded(RAVE_NAME): attributes.get(f"{RAVE} SubjectName") or ("" if _is_uuid(attributes) else key),
            folded("StudySubjectID"): label,
        }
        self._known_as(ids.get(self._id_column, "").strip())

    def _event(self, element: _Element, attributes: Attributes) -> None:
        oid = self._required(attributes, "StudyEventOID")
        element.repeat_key = attributes.get("StudyEventRepeatKey", "").strip()
        if self.redcap:
            element.scope = Scope(attributes.get(f"{REDCAP} UniqueEventName") or oid.removeprefix("Event."))
        else:
            element.scope = Scope(repeat_name(oid, element.repeat_key))

    def _form(self, element: _Element, parent: _Element, attributes: Attributes) -> None:
        oid, key = self._required(attributes, "FormOID"), attributes.get("FormRepeatKey", "").strip()
        event, self._form_oid = parent.scope.event or "", oid
        if self.redcap:
            self._place = self.redcap.place(event, parent.repeat_key, oid.removeprefix("Form."), key)
        else:
            self._place = Place(event, sys.intern(repeat_name(oid, key)))
        element.scope = Scope(event, self._place.form)

    def _group(self, element: _Element, attributes: Attributes) -> None:
        self._cells = None
        if not self.redcap:
            oid, key = self._required(attributes, "ItemGroupOID"), attributes.get("ItemGroupRepeatKey", "").strip()
            self._place = Place(self._place.event, self._place.form, sys.intern(group_name(oid, key, self._form_oid)))
            element.scope = Scope(*self._place)

    def _item(self, element: _Element, tag: str, attributes: Attributes) -> None:
        oid = self._item_oid = sys.intern(self._required(attributes, "ItemOID"))
        self._in_unit(element, attributes)
        if reference := attributes.get("AuditRecordID"):
            element.audit = self._audits.setdefault(reference, Audit())  # filled in when its record comes, later
        if element.transaction == "Context" or self._open[-1].transaction == "Remove":
            return
        if element.is_gone:
            self._removed_item(element, oid, attributes)
        elif element.transaction == "Remove" or attributes.get("IsNull", "").strip().title() == "Yes":
            self._write(element, oid, "")
        elif tag in UPLOADS:
            self.uploads += 1
        elif "Value" in attributes:
            self._write(element, oid, attributes["Value"].strip())
        elif tag != "ItemData":
            element.use_text = lambda text: self._write(element, oid, text)
        # What is left has no value and changes nothing: Rave sends its queries and signatures in this way.

    def _removed_item(self, element: _Element, oid: str, attributes: Attributes) -> None:
        """Its value serves only to say whose data are gone."""
        if folded(oid) == self._id_column != DEFAULT_ID:
            self._book.former_name = attributes.get("Value", "").strip() or self._book.former_name
        if not self._open[-1].is_gone:
            self._write(element, oid, "")

    def _write(self, element: _Element, oid: str, text: str) -> None:
        if self._cells is None:
            self._cells = self._book.cells_at(self._place, self._stream.line)
        if self.snapshot and self._cells.get(oid, text) != text:
            self._stream.refuse(f"{clipped(oid)} comes twice, with two values; give each its own repeat key")
        self._cells[oid] = text
        element.has_change = True
        if oid not in self._is_id:
            self._is_id[oid] = folded(oid) == self._id_column != DEFAULT_ID
        if self._is_id[oid]:
            self._known_as(text)
        if oid == GROUP:
            self._at_site(text)

    def _detail(self, element: _Element, parent: _Element, attributes: Attributes) -> None:
        match element.kind:
            case "ClinicalData":
                self._study = attributes.get("StudyOID", "").strip()
            case "MeasurementUnitRef":
                self._in_unit(element, attributes)
            case "SiteRef":
                self._at_site(attributes.get("LocationOID", "").strip())
            case "MetaDataVersion" if self.redcap:
                self.redcap.is_described = True
            case "redcap:RepeatingInstrument" | "redcap:RepeatingEvent" if self.redcap:
                event, form = (attributes.get(f"{REDCAP} {it}", "") for it in ("UniqueEventName", "RepeatInstrument"))
                self.redcap.add_repeating(event, form)
            case "User":
                self._user = attributes.get("OID", "")
            case "LoginName" | "FullName":
                element.use_text = self._name_user
            case "AuditRecord":
                reference = attributes.get("ID")
                element.audit = self._audits.setdefault(reference, Audit()) if reference else Audit()
                parent.audit = element.audit
            case "UserRef" if parent.audit:
                parent.audit.user = self._user_name(attributes.get("UserOID", ""))
            case "DateTimeStamp":
                element.use_text = lambda text: setattr(parent.audit, "time", text)
            case "ReasonForChange":
                element.use_text = lambda text: setattr(parent.audit, "reason", text)
            case "OpenClinica:AuditLog" if attributes.get("Type") == "Item data value updated":
                user = self._user_name(attributes.get("UserID", ""))
                reason, time = attributes.get("ReasonForChange", ""), attributes.get("DateTimeStamp", "")
                self._book.audits.append(Audit(user, reason, time))

    def _in_unit(self, element: _Element, attributes: Attributes) -> None:
        if (unit := attributes.get("MeasurementUnitOID")) and not element.is_gone:
            if folded(column := f"{self._item_oid}@unit") not in self._named:
                self.units[self._item_oid].add(unit)
            else:
                self._book.cells_at(self._place, self._stream.line)[column] = unit

    def _name_user(self, name: str) -> None:
        if name:
            self._users.setdefault(self._user, f"{name} ({self._user})")

    def _user_name(self, oid: str) -> str:
        return self._users.get(oid) or sys.intern(oid)

    def _known_as(self, name: str) -> None:
        if name:
            self._book.names.setdefault(name, self._stream.line)

    def _at_site(self, site: str) -> None:
        if self.snapshot and site and self._book.site not in (None, site):
            sites = f"{quoted(self._book.site)} and {quoted(site)}"
            self._stream.refuse(f"subject {quoted(self._book.key)} is at both {sites}; give each its own SubjectKey")
        self._book.site = site or self._book.site

    def _required(self, attributes: Attributes, name: str) -> str:
        return attributes.get(name, "").strip() or self._stream.refuse(f"this element has no {name}; add it")


def _is_uuid(attributes: Attributes) -> bool:
    return attributes.get(f"{RAVE} SubjectKeyType") == "SubjectUUID"
