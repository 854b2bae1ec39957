"""The long form: `make faults`."""

import argparse
import secrets
import shutil
import sys
import tempfile
import time
from pathlib import Path

from faults.installation import Embedded, Separate
from faults.kinds import EMBEDDED, SEPARATE
from faults.storm import storm

_SET_UPS = {"separate": (Separate, SEPARATE), "embedded": (Embedded, EMBEDDED)}


def main():
    parser = argparse.ArgumentParser(prog="faults", description="Strike the service, and check that nothing is lost.")
    parser.add_argument("set_up", choices=_SET_UPS)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--count", type=int, default=200, help="how many faults")
    parser.add_argument("--longest", type=float, default=20, help="the most seconds that one lasts")
    given = parser.parse_args()
    installation, kinds = _SET_UPS[given.set_up]
    folder, began = Path(tempfile.mkdtemp(prefix="trialwatch-faults-")), time.monotonic()

    def tell(news):
        print(f"{time.monotonic() - began:6.0f} s  {news}", file=sys.stderr)

    tell(f"Seed {given.seed}. If this fails, the processes' logs stay in {folder}.")
    with installation(folder) as site:
        outcome = storm(site, kinds, given.seed, given.count, given.longest, tell)
    shutil.rmtree(folder)
    seconds = time.monotonic() - began
    print(f"{given.set_up}, seed {given.seed}: every promise held through {given.count} faults in {seconds:.0f} s.")
    for title, counts in (("Faults", outcome.faults), ("Answers", outcome.answers), ("Checked", outcome.checked)):
        print(f"\n{title}", *(f"{number:8,}  {name}" for name, number in sorted(counts.items())), sep="\n")


main()
