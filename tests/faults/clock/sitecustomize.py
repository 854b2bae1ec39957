"""Sets one process's wall clock back by the seconds in the file that CLOCK_BEHIND names. The machine's is untouched."""

import datetime
import os
import time
from pathlib import Path

from trialwatch.operations.core import service

_FILE, _true_time = Path(os.environ["CLOCK_BEHIND"]), time.time


def _time():
    return _true_time() - float(_FILE.read_text())


class _Datetime(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(_time(), tz)


time.time, service.datetime = _time, _Datetime
