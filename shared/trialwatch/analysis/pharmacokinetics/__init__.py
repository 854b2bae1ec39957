"""Analyses of concentrations and biomarkers."""

from trialwatch.analysis.pharmacokinetics.biomarkers import biomarker
from trialwatch.analysis.pharmacokinetics.nonmem import nonmem
from trialwatch.analysis.pharmacokinetics.population import population_pk
from trialwatch.analysis.pharmacokinetics.response import exposure_response
from trialwatch.analysis.pharmacokinetics.summary import pharmacokinetics
from trialwatch.analysis.pharmacokinetics.utility import exposure_utility
from trialwatch.analysis.results import Method

METHODS: dict[str, Method] = {
    "pharmacokinetics": pharmacokinetics,
    "exposure_response": exposure_response,
    "exposure_utility": exposure_utility,
    "biomarker": biomarker,
    "nonmem": nonmem,
    "population_pk": population_pk,
}
