"""The process log: one line for each record, on standard error, with nothing in it that came from a trial.

Whoever reads it is blind, and may not see participants' data. An exception's message can quote anything, so only its
type and frames are written. So can a library's, so only words that stand in the library's own source are.
"""

import ast
import errno
import json
import linecache
import logging
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any, Literal

from celery.signals import setup_logging
from celery.utils.log import get_multiprocessing_logger

from trialwatch.reports.plain import printable

_WITHHELD = "(message withheld)"
_MOST_ERRORS = 8
_MOST_FRAMES = 40

log = logging.getLogger(__name__)


def start_logging(style: Literal["json", "text"] | None) -> None:
    """Take over every way by which Python, Celery or uvicorn would write to standard error."""
    as_text = style == "text" or (style is None and sys.stderr.isatty())
    handler = _Handler()
    handler.setFormatter(_Text() if as_text else _Json())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("trialwatch").setLevel(logging.INFO)
    # It warns when a wake-up reaches a worker that is stopping. That one goes back on its queue.
    logging.getLogger("kombu.transport.virtual.base").setLevel(logging.ERROR)

    setup_logging.connect(_leave_logging_alone)
    get_multiprocessing_logger().propagate = True
    logging.captureWarnings(True)  # first, or Celery's own call would replace the next line
    warnings.showwarning = _log_warning
    sys.excepthook = lambda _, error, __: log.critical("the process failed", exc_info=error)
    threading.excepthook = lambda it: _log_stray("a thread failed", it.exc_value)
    sys.unraisablehook = lambda it: _log_stray("an error could not be raised", it.exc_value)


def _leave_logging_alone(**_: object) -> None:
    """Celery adds no handlers of its own if anything listens for this."""


def _log_warning(
    message: object, category: type[Warning], filename: str, lineno: int, *_: object, **__: object
) -> None:
    log.warning("%s at %s:%s", category.__name__, _short(filename), lineno)


def _log_stray(what: str, error: BaseException | None) -> None:
    if not isinstance(error, SystemExit):
        log.error(what, exc_info=error)


class _Handler(logging.StreamHandler[Any]):
    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        """The default prints the record's arguments."""


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(_fields(record))


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = _fields(record)
        lines = ["{time} {level} {logger}[{process}]: {message} ({at})".format_map(fields)]
        for error in fields.get("errors", ()):
            lines.append(f"  {error['type']} {error.get('code', '')}".rstrip())
            lines += (f"    {frame}" for frame in error["frames"])
        return "\n".join(map(printable, lines))


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
        "level": record.levelname.lower(),
        "logger": record.name,
        "process": record.process,
        "message": _message(record),
        "at": f"{_short(record.pathname)}:{record.lineno}",
    }
    if error := _error_of(record):
        fields["errors"] = [_describe(it) for it, _ in zip(_chain(error), range(_MOST_ERRORS), strict=False)]
    return fields


def _message(record: logging.LogRecord) -> str:
    template = record.msg.strip() if isinstance(record.msg, str) else ""
    if record.name.partition(".")[0] != "trialwatch":
        return " ".join(template.split()) if template and template in _strings_in(record.pathname) else _WITHHELD
    if not record.args:
        return template
    try:
        return template % tuple(type(it).__name__ if isinstance(it, BaseException) else it for it in record.args)
    except (TypeError, ValueError):
        return template


@cache
def _strings_in(source_file: str) -> frozenset[str]:
    try:
        nodes = ast.walk(ast.parse("".join(linecache.getlines(source_file))))
    except (SyntaxError, ValueError, RecursionError):
        return frozenset()
    return frozenset(it.value.strip() for it in nodes if isinstance(it, ast.Constant) and isinstance(it.value, str))


def _error_of(record: logging.LogRecord) -> BaseException | None:
    """The one that it was given or, if it reports a fault, the one being handled."""
    given = [record.exc_info[1] if record.exc_info else None, *(record.args or ())]
    handled = sys.exception() if record.levelno >= logging.ERROR else None
    return next((it for it in given if isinstance(it, BaseException)), handled)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        if isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        else:
            error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _describe(error: BaseException) -> dict[str, Any]:
    kind = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    code = getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", None)
    if isinstance(error, OSError) and isinstance(error.errno, int):
        code = errno.errorcode.get(error.errno)
    return {"type": kind} | ({"code": code} if code else {}) | {"frames": _frames(error.__traceback__)}


def _frames(trace: TracebackType | None) -> list[str]:
    frames = list(traceback.walk_tb(trace))[-_MOST_FRAMES:]
    return [f"{_short(frame.f_code.co_filename)}:{line} {frame.f_code.co_name}" for frame, line in frames]


def _short(source_file: str) -> str:
    """As it would be imported."""
    path = Path(source_file)
    return min(
        (str(path.relative_to(root)) for root in sys.path if path.is_relative_to(root)), key=len, default=source_file
    )
