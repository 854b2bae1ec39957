"""Where a fold with no database puts a long history, so that a million results take tens of megabytes."""

import zlib
from collections import defaultdict
from collections.abc import Sequence

from pydantic import TypeAdapter

from trialwatch.conduct.roster import Archive, Participant
from trialwatch.protocol.events import Event

_EVENTS = TypeAdapter(list[Event])
_PACKED_AT_ONCE = 32


class PackedEvents(Archive):
    def __init__(self) -> None:
        self._packs: defaultdict[str, list[bytes]] = defaultdict(list)

    def relieve(self, participant: Participant) -> None:
        history = participant.history
        if len(history.in_hand) >= _PACKED_AT_ONCE:
            content = _EVENTS.dump_json(list(history.in_hand.values()), exclude_none=True)
            self._packs[participant.id].append(zlib.compress(content, 1))
            history.set_aside()

    def events(self, participant: str, count: int) -> Sequence[Event]:
        return [event for pack in self._packs[participant] for event in _unpacked(pack)][:count]

    def event(self, participant: str, event_id: str, before: str) -> Event | None:
        packs = map(_unpacked, reversed(self._packs[participant]))
        return next((event for pack in packs for event in pack if event.id == event_id), None)


def _unpacked(pack: bytes) -> list[Event]:
    return _EVENTS.validate_json(zlib.decompress(pack))
