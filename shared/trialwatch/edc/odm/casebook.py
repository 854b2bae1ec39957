"""One subject's changes, collapsed in the order that they came."""

from dataclasses import dataclass, field

from trialwatch.edc.odm.audits import Audit
from trialwatch.edc.records import EVERYTHING, Place, Row, Scope


@dataclass(slots=True)
class Casebook:
    """Forgetting `removed` and then writing `rows` does what the changes would have done one by one."""

    key: str
    study: str
    line: int
    site: str | None = None
    names: dict[str, int] = field(default_factory=dict)  # each id that the subject went by, and its first line
    former_name: str = ""  # its id, in an item that has been removed
    audits: list[Audit] = field(default_factory=list)
    removed: dict[Scope, None] = field(default_factory=dict)  # a set that keeps its order
    _events: dict[str, dict[str, dict[str, Row]]] = field(default_factory=dict)

    @property
    def rows(self) -> list[Row]:
        return [row for forms in self._events.values() for groups in forms.values() for row in groups.values()]

    @property
    def is_deleted(self) -> bool:
        return EVERYTHING in self.removed and not any(any(row.cells.values()) for row in self.rows)

    def cells_at(self, place: Place, line: int) -> dict[str, str]:
        groups = self._events.setdefault(place.event, {}).setdefault(place.form, {})
        if place.instance not in groups:
            groups[place.instance] = Row(place, {}, line)
        return groups[place.instance].cells

    def forget(self, scope: Scope) -> None:
        """Remove what earlier files said. A snapshot has no order, so what it has live in the same place stands."""
        self.removed[scope] = None

    def remove(self, scope: Scope) -> None:
        """Remove the subject, or one event, form or item group, with all that it holds."""
        self.forget(scope)
        if scope.event is None:
            self._events.clear()
        elif scope.form is None:
            self._events.pop(scope.event, None)
        elif scope.instance is None:
            self._events.get(scope.event, {}).pop(scope.form, None)
        else:
            self._events.get(scope.event, {}).get(scope.form, {}).pop(scope.instance, None)
