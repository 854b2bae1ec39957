"""Times `replay` and `import` of the International Stroke Trial, and reads each process's peak memory. Linux only."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from support.deployment import COMMAND, Deployment, environment
from support.servers import Postgres, Redis
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text

RUNS = 3


def timed(*arguments: str, **settings: str) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([COMMAND, *arguments], env=environment(**settings), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def peak_megabytes(pid: int) -> float:
    """The largest peak among a process and its children."""
    own = int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return max([own, *(peak_megabytes(int(child)) for child in children)])


def report(name: str, runs: list[tuple[float, float]]) -> None:
    seconds = sorted(seconds for seconds, _ in runs)
    spread = f"{seconds[0]:.1f} to {seconds[-1]:.1f}"
    print(f"{name}: median {seconds[len(seconds) // 2]:.1f} s ({spread}), peak {max(mb for _, mb in runs):.0f} MB")


def main(data: str) -> None:
    report("replay", [timed("replay", "ist", data) for _ in range(RUNS)])
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as postgres, closing(Redis()) as redis:
        urls = {"database_url": postgres.new_database(), "redis_url": redis.url}
        with closing(Deployment(Path(folder), **urls).start()) as deployment:
            runs = []
            for _ in range(RUNS):
                trial = deployment.trial(parse_document(example_text("ist")).content)
                runs.append(timed("import", trial.id, data, url=deployment.url, token=trial.member("edc")["token"]))
                if len(trial.items("decisions")) != 5:
                    sys.exit("the import did not give five looks")
            report("import, until all is evaluated", runs)
            for name, process in deployment.processes.items():
                print(f"  {name}: peak {peak_megabytes(process.pid):.0f} MB")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit("usage: make bench DATA=path/to/ist.csv"))
