"""The service under load, on both set-ups. docs/benchmarks.md gives the method."""

import subprocess
import time
from argparse import ArgumentParser
from statistics import median

from load import idle, latency, rates, size
from load.figures import Figure
from load.rig import Rig

from support.deployment import COMMAND

MEASURES = {"rates": rates, "latency": latency, "size": size, "idle": idle}
SET_UPS = {"postgresql": True, "embedded": False}


def seconds_to_help():
    started = time.perf_counter()
    subprocess.run([COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


parser = ArgumentParser(description=__doc__)
parser.add_argument("--measure", action="append", choices=MEASURES)
parser.add_argument("--on", action="append", choices=SET_UPS)
arguments = parser.parse_args()
for set_up in arguments.on or SET_UPS:
    with Rig(separate=SET_UPS[set_up]) as rig:
        for name in arguments.measure or MEASURES:
            for figure in MEASURES[name].measure(rig):
                print(f"{set_up}: {figure}", flush=True)
print(Figure("Seconds for `trialwatch --help`", median(seconds_to_help() for _ in range(11)), most=0.3))
