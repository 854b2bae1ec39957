"""Times a five-look spending boundary here and in rpact, neither from a cache. Needs Rscript and rpact."""

import shutil
import statistics
import subprocess
import sys
import time

from trialwatch.stats.boundaries import Boundary

RUNS = 50
FRACTIONS = (0.2, 0.4, 0.6, 0.8, 1.0)
ALPHA = 0.025
TARGET = 10

# Neither side's time includes starting up, loading libraries or the first call.
RPACT = f"""
suppressMessages(library(rpact))
bounds <- function() getDesignGroupSequential(
    typeOfDesign = "asOF", alpha = {ALPHA}, sided = 1, informationRates = c{FRACTIONS})$criticalValues
cat(format(packageVersion("rpact")), "\\n")
cat(sprintf("%.8f", bounds()), "\\n")
cat(replicate({RUNS}, {{ started <- Sys.time(); bounds(); as.numeric(Sys.time() - started, units = "secs") }}), "\\n")
"""


def our_bounds() -> list[float]:
    return Boundary("spending_obrien_fleming", ALPHA, sided=1).bounds(FRACTIONS)


def our_seconds() -> float:
    started = time.perf_counter()
    our_bounds()
    return time.perf_counter() - started


def report(name: str, seconds: list[float]) -> float:
    median = statistics.median(seconds)
    print(f"{name}: median {1000 * median:.2f} ms ({1000 * min(seconds):.2f} to {1000 * max(seconds):.2f})")
    return median


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("Rscript was not found; on Debian, install r-cran-rpact")
    done = subprocess.run(["Rscript", "-"], input=RPACT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"rpact failed: {done.stderr}")
    (version,), their_bounds, their_seconds = map(str.split, done.stdout.splitlines())
    gap = max(abs(ours - float(theirs)) for ours, theirs in zip(our_bounds(), their_bounds, strict=True))
    ours = report("trialwatch", [our_seconds() for _ in range(RUNS)])
    ratio = report(f"rpact {version}", [*map(float, their_seconds)]) / ours
    print(f"{ratio:.1f} times as fast, against a target of {TARGET}; the bounds differ by at most {gap:.1e}")
    if gap > 1e-4 or ratio < TARGET:
        sys.exit(1)


if __name__ == "__main__":
    main()
