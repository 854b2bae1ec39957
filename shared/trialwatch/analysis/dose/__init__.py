"""The final analyses of a dose-finding trial, and descriptions of each dose or arm."""

from trialwatch.analysis.dose.harms import adverse_events
from trialwatch.analysis.dose.isotonic import isotonic_toxicity
from trialwatch.analysis.dose.models import dose_emax, dose_logistic
from trialwatch.analysis.dose.rates import exact_rates
from trialwatch.analysis.dose.survival import survival_curves
from trialwatch.analysis.dose.utility import dose_utility
from trialwatch.analysis.dose.waterfall import waterfall
from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {
    "isotonic_toxicity": isotonic_toxicity,
    "dose_utility": dose_utility,
    "dose_logistic": dose_logistic,
    "dose_emax": dose_emax,
    "exact_rates": exact_rates,
    "kaplan_meier": survival_curves,
    "waterfall": waterfall,
    "adverse_events": adverse_events,
}
