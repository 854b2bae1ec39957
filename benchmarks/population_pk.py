"""Times the phenobarbital model here and in R's nlme, on the data that nlme ships. Needs Rscript and nlme.

Both fit additive error, since nlme does not converge with proportional error. Only nlme is given starting values.
"""

import json
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from trialwatch.edc.nonmem import read_data_set
from trialwatch.stats.population.estimation import fit
from trialwatch.stats.population.specification import Specification
from trialwatch.stats.population.structural import StructuralModel

ROUNDS, FITS = 5, 6
EXPORT = """
with(nlme::Phenobarb, write.csv(row.names = FALSE, na = ".", data.frame(
    ID = as.integer(as.character(Subject)), TIME = time, AMT = dose, DV = conc, EVID = as.integer(is.na(conc)))))
"""
NLME = """
library(nlme)
fit <- function() nlme(conc ~ phenoModel(Subject, time, dose, lCl, lV), data = Phenobarb, fixed = lCl + lV ~ 1,
    random = pdDiag(lCl + lV ~ 1), start = c(-5, 0), na.action = NULL, naPattern = ~ !is.na(conc))
found <- fit()
cat(format(packageVersion("nlme")), exp(fixef(found)), -2 * logLik(found) - 155 * log(2 * pi), "\\n")
"""
# The first fits, in which R compiles its functions, are not timed.
TIMED = f'{NLME}\ninvisible(fit())\ncat(replicate({FITS}, sum(system.time(fit())[1:2])), "\\n")'


def process(*command: str, script: str | None = None) -> tuple[str, float]:
    """Its output, and its processor time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, input=script, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def our_seconds(content: bytes, error: str) -> float:
    data = read_data_set(content).population  # afresh, so that nothing is cached
    started = time.process_time()
    fit(Specification(StructuralModel(), ("cl", "v"), error), data)
    return time.process_time() - started


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("Rscript was not found; on Debian, install r-cran-nlme")
    content = process("Rscript", "-", script=EXPORT)[0].encode()
    our_seconds(content, "additive")
    names = "fit, nlme", "fit, trialwatch", "fit, trialwatch, proportional error", "process, nlme", "process, fit-pk"
    seconds = {name: [] for name in names}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "phenobarbital.csv")
        file.write_bytes(content)
        command = (
            str(Path(sys.executable).with_name("trialwatch")),
            "fit-pk",
            str(file),
            "--error",
            "additive",
            "--json",
        )
        for _ in range(ROUNDS):
            (version, *theirs), timed = map(str.split, process("Rscript", "-", script=TIMED)[0].splitlines())
            seconds["fit, nlme"] += map(float, timed)
            seconds["fit, trialwatch"] += [our_seconds(content, "additive") for _ in range(FITS)]
            seconds["fit, trialwatch, proportional error"] += [
                our_seconds(content, "proportional") for _ in range(FITS)
            ]
            seconds["process, nlme"].append(process("Rscript", "-", script=NLME)[1])
            output, whole = process(*command)
            seconds["process, fit-pk"].append(whole)
    ours = json.loads(output)
    print("nlme {}: cl {:.5f}, v {:.3f}, objective {:.2f}".format(version, *map(float, theirs)))
    print("trialwatch: cl {cl:.5f}, v {v:.3f}, objective {0:.2f}".format(ours["objective"], **ours["parameters"]))
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    for name, times in seconds.items():
        print(f"{name}: median {1000 * medians[name]:.0f} ms ({1000 * min(times):.0f} to {1000 * max(times):.0f})")
    ratio = medians["fit, trialwatch"] / medians["fit, nlme"]
    print(f"The fit takes {ratio:.2f} of nlme's processor time, against a target of at most 1")
    if ratio > 1 or abs(ours["objective"] - float(theirs[-1])) > 1:
        sys.exit(1)


if __name__ == "__main__":
    main()
