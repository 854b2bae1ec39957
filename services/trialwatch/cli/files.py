"""Opens the protocols and data files named on a command line."""

from dataclasses import asdict, dataclass
from pathlib import Path

from trialwatch.cli.output import blaming, complain
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol import limits
from trialwatch.protocol.events import Event
from trialwatch.protocol.examples import example_names, example_text
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput


@dataclass(frozen=True, slots=True)
class ReadOptions:
    source: str | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None


def protocol_at(name: str) -> Protocol:
    path = Path(name)
    with blaming(path):
        if not path.is_file() and name in example_names():
            return load_protocol(example_text(name))
        if not path.exists():
            raise InvalidInput(f"there is no such file, or example; the examples are {', '.join(example_names())}")
        return load_protocol(_at_most(path, limits.PROTOCOL_BYTES))


def events_at(path: Path, protocol: Protocol, options: ReadOptions) -> list[Event]:
    overrides = {key: str(value) for key, value in asdict(options).items() if value and key != "source"}
    with blaming(path):
        file = read_events(_at_most(path, limits.FILE_BYTES), protocol, source=options.source, overrides=overrides)
    for note in file.notes:
        complain(f"{path}: {note}")
    return file.events


def _at_most(path: Path, limit: int) -> bytes:
    """One byte past the limit is enough for the reader to refuse it."""
    with path.open("rb") as file:
        return file.read(limit + 1)
