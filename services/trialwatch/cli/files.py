"""Opens the protocols and data files named on a command line."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from trialwatch.cli.output import blaming, complain
from trialwatch.cli.progress_line import showing_progress
from trialwatch.conduct.loading import load_protocol, protocol_text
from trialwatch.edc.files import EventFile, Read, merge, read_events, read_extract
from trialwatch.edc.transfers import File, sheets_of
from trialwatch.protocol import limits
from trialwatch.protocol.events import Event
from trialwatch.protocol.examples import example_names, example_scenarios, example_text
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, TooLarge, clipped

_Result = TypeVar("_Result", EventFile, Read)


@dataclass(frozen=True, slots=True)
class ReadOptions:
    source: str | None = None
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None

    @property
    def overrides(self) -> dict[str, str]:
        return {key: str(value) for key, value in asdict(self).items() if value and key != "source"}


def protocol_at(name: str) -> Protocol:
    text = protocol_text_at(name)
    with blaming(Path(name)):
        return load_protocol(text)


def is_example(name: str) -> bool:
    with blaming(Path(name)):
        return not Path(name).is_file() and name in example_names()


def protocol_text_at(name: str) -> str:
    if is_example(name):
        return example_text(name)
    with blaming(path := Path(name)):
        if not path.exists():
            raise InvalidInput(f"there is no such file, or example; the examples are {', '.join(example_names())}")
        return protocol_text(at_most(path, limits.PROTOCOL_BYTES))


def scenarios_at(path: Path | None, protocol: str) -> tuple[Path, bytes]:
    """The file named; or else the example's own, or those beside the protocol."""
    if path is None and is_example(protocol) and (text := example_scenarios(protocol)):
        return Path(f"{protocol}.scenarios.yaml"), text.encode()
    if path is None:
        path = Path(protocol).with_suffix(".scenarios.yaml")
        if not path.exists():
            raise InvalidInput(f"name a file of scenarios, or write them in {path}")
    with blaming(path):
        content = at_most(path, limits.PROTOCOL_BYTES)
        if len(content) > limits.PROTOCOL_BYTES:
            raise TooLarge("the file", limits.PROTOCOL_BYTES, "split it")
    return path, content


def check_writable(path: Path | None) -> None:
    """Before long work, not after it."""
    if path is not None:
        with blaming(path):
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise InvalidInput("cannot be written; name a file in a folder that exists")


def write_file(path: Path, content: bytes) -> None:
    with blaming(path):
        path.write_bytes(content)
    complain(f"wrote {path}")


def merged_events_at(paths: Sequence[Path], protocol: Protocol, options: ReadOptions) -> list[Event]:
    """Several files of one trial, each added to those before it."""
    reads = []
    for path in paths:
        with blaming(path):
            files = sheets_of(File(str(path), at_most(path, limits.FILE_BYTES), options.source), protocol)
        if len(paths) == len(files) == 1:
            return _read(read_events, files[0], protocol, options).events
        reads += [_read(read_extract, it, protocol, options) for it in files]
    with blaming(Path(" + ".join(path.name for path in paths))), showing_progress("Merging the files"):
        return merge(reads, protocol)


def _read(read: Callable[..., _Result], file: File, protocol: Protocol, options: ReadOptions) -> _Result:
    with blaming(path := Path(str(file))), showing_progress(f"Reading {clipped(path.name)}"):
        result = read(file.content, protocol, source=file.source, overrides=options.overrides)
    for note in result.notes:
        complain(f"{file}: {note}")
    return result


def at_most(path: Path, limit: int) -> bytes:
    """One byte past the limit is enough for the reader to refuse it."""
    with path.open("rb") as file:
        return file.read(limit + 1)
