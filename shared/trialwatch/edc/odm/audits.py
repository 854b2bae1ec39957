"""Who changed a subject's data in the other system, and why."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

_LONGEST = 200


@dataclass(slots=True)
class Audit:
    user: str = ""
    reason: str = ""
    time: str = ""

    @property
    def instant(self) -> datetime:
        try:
            instant = datetime.fromisoformat(self.time)
        except ValueError:
            instant = datetime.min  # noqa: DTZ901
        return instant if instant.tzinfo else instant.replace(tzinfo=UTC)


def author_and_reason(audits: Sequence[Audit], *, snapshot: bool) -> tuple[str | None, str | None]:
    """Every change in a transactional file is news. A snapshot has the whole history, of which only the last may be."""
    latest_first = list(reversed(audits))
    if snapshot and audits:
        latest_first = [max(latest_first, key=lambda audit: audit.instant)]
    return _listed((it.user for it in latest_first), ", "), _listed((it.reason for it in latest_first), "; ")


def _listed(texts: Iterable[str], separator: str) -> str | None:
    listed = separator.join(dict.fromkeys(" ".join(text.split()) for text in texts if text))
    return (listed if len(listed) <= _LONGEST else f"{listed[: _LONGEST - 3]}...") or None
