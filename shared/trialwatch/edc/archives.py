"""Opens gzip and ZIP files, without ever holding more than a file may."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from zipfile import BadZipFile, ZipFile, ZipInfo

from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput, TooLarge

_GZIP, _ZIP, _EMPTY_ZIP, _OLD_OFFICE = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PART = "[Content_Types].xml"
_DEEPEST = 2


def unpacked(content: bytes) -> bytes:
    """The one file in an archive. A workbook, and whatever is no archive, comes back as it is."""
    for _ in range(_DEEPEST + 1):
        if content.startswith(_OLD_OFFICE):
            raise InvalidInput("this is an old .xls workbook, or has a password; save it as .xlsx or CSV, with none")
        if not content.startswith((_GZIP, _ZIP, _EMPTY_ZIP)) or is_workbook(content):
            return content
        content = _gunzipped(content) if content.startswith(_GZIP) else _only_file(content)
    raise InvalidInput("this is an archive of archives; unpack it first")


def is_workbook(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return False
    with opened(content) as archive:
        return _WORKBOOK_PART in archive.namelist()


@contextmanager
def opened(content: bytes) -> Iterator[ZipFile]:
    """Python reads no more of a member than its stated size, so the stated sizes can be trusted."""
    with _damage_refused(), ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise _swollen()
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InvalidInput("this archive has a password; unpack it first")
        if any(member.compress_type not in (0, 8) for member in archive.infolist()):  # others unpack without bound
            raise InvalidInput("this archive is compressed in an unusual way; unpack it first")
        yield archive


def _only_file(content: bytes) -> bytes:
    with opened(content) as archive:
        files = [member for member in archive.infolist() if not _is_clutter(member)]
        if "mimetype" in archive.namelist():
            raise InvalidInput("this is an OpenDocument file; save it as .xlsx or CSV")
        if len(files) != 1:
            raise InvalidInput(f"this archive holds {len(files)} files; unpack it, and give them one by one")
        with archive.open(files[0]) as file:
            return file.read(files[0].file_size)


def _is_clutter(member: ZipInfo) -> bool:
    return member.is_dir() or member.filename.startswith("__MACOSX/") or member.filename.endswith(".DS_Store")


def _gunzipped(content: bytes) -> bytes:
    with _damage_refused(), gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        size = 0
        while chunk := file.read(limits.MEGABYTE):  # measured first, so that one too large is never held
            if (size := size + len(chunk)) > limits.FILE_BYTES:
                raise _swollen()
        file.seek(0)
        return file.read(size)


def _swollen() -> TooLarge:
    return TooLarge("the file, once unpacked,", limits.FILE_BYTES, "split it")


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (BadZipFile, EOFError, OSError, NotImplementedError, ValueError, zlib.error):
        raise InvalidInput("this workbook or archive is damaged; export it again, or save the table as CSV") from None
