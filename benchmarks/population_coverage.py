"""How often a population fit's 95% intervals hold the truth, in simulated trials of 24 participants."""

import sys
from collections import defaultdict
from statistics import fmean, median

from support.pk_trials import DESIGNS
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.population.estimation import fit


def main(trials: int = 200) -> None:
    for number, (title, design) in enumerate(DESIGNS.items()):
        held, ratios, refused = defaultdict(list), defaultdict(list), 0
        for trial in range(trials):
            try:
                found = fit(design.specification(), design.data(seed=(number, trial)))
            except NotEstimable:
                refused += 1
                continue
            for kind, name, estimate, truth in design.against_truth(found):
                # A value that went to zero has no interval, and counts as a miss.
                held[kind, name].append(estimate.se is not None and estimate.low <= truth <= estimate.high)
                ratios[kind, name].append(estimate.value / truth)
        print(f"{title}: {refused} of {trials} refused", flush=True)
        for key, hits in held.items():
            print(f"  {' '.join(key)}: covered {fmean(hits):.1%}, median {median(ratios[key]):.3f} of the truth")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
