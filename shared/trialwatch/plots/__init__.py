"""Pictures of a trial's progress, alike on pages and on paper. Callers decide who may see them."""

from trialwatch.plots.enrolment import enrolment_plot
from trialwatch.plots.history import RuleHistory
from trialwatch.plots.plot import Plot
from trialwatch.plots.rules import rule_plot

__all__ = ["Plot", "RuleHistory", "enrolment_plot", "rule_plot"]
