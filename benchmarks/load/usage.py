"""What the processes that a benchmark has started are using, PostgreSQL and Redis included. Linux only."""

import os
import re
from contextlib import suppress
from pathlib import Path


def processes(parent=None):
    for listing in Path(f"/proc/{parent or os.getpid()}/task").glob("*/children"):
        with suppress(FileNotFoundError, ProcessLookupError):
            for child in listing.read_text().split():
                yield child
                yield from processes(child)


def processor_seconds():
    """A process that has ended counts with its parent."""
    ticks = 0
    for pid in processes():
        with suppress(FileNotFoundError, ProcessLookupError):
            ticks += sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def megabytes(pid):
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
