"""How a comparison's figures and methods are written for people."""

from trialwatch.protocol.analyses.comparative.comparison import TwoGroups
from trialwatch.protocol.names import Names
from trialwatch.stats.pooling import ChiSquare

METHODS = {
    "proportional_odds": "Proportional odds",
    "logistic": "Logistic regression",
    "log_binomial": "Log-binomial regression",
    "modified_poisson": "Modified Poisson regression",
    "wilcoxon": "Wilcoxon-Mann-Whitney test",
    "cmh": "Cochran-Mantel-Haenszel test",
    "van_elteren": "Stratified rank test (van Elteren)",
    "fisher": "Fisher's exact test",
    "chi_square": "Pearson's chi-square test",
    "student_t": "Student's t-test",
    "welch_t": "Welch's t-test",
    "clustered_t": "Cluster-robust t-test",
    "ancova": "Analysis of covariance",
    "mmrm": "Mixed model for repeated measures",
    "cox": "Cox regression",
    "restricted_mean": "Restricted mean survival",
}


def sides(settings: TwoGroups, names: Names) -> tuple[str, str]:
    """What is compared, treated first: two arms, or two populations within one."""
    said = names.population if settings.within_arm else names.arm
    return said(settings.treated), said(settings.control)


def covariate(term: str, names: Names) -> str:
    """A term of a model is a field's name, and perhaps two of its levels in brackets."""
    name, bracket, levels = term.partition(" (")
    return names.field(name, unit=not levels) + bracket + levels


def p_value(p: float) -> str:
    """With enough digits to hold it against a level such as 0.04507."""
    return "< 0.0001" if p < 0.0001 else f"{p:.4f}" if p < 0.1 else f"{p:.2f}"


def p_text(p: float) -> str:
    return f"p {p_value(p)}" if p < 0.0001 else f"p = {p_value(p)}"


def chi_square_text(test: ChiSquare) -> str:
    return f"chi-square {test.chi_square:.2f} on {test.df} df, {p_text(test.p)}"


def interval_text(measure: str, value: float, lower: float, upper: float) -> str:
    if measure == "risk_difference":
        return f"{100 * value:.1f} points ({100 * lower:.1f} to {100 * upper:.1f})"
    if lower > 0.9 and upper < 1.1:  # two decimals would hide on which side of 1 a limit lies
        return f"{value:.3f} ({lower:.3f} to {upper:.3f})"
    return f"{_figure(value)} ({_figure(lower)} to {_figure(upper)})"


def count_text(count: float) -> str:
    """A mean over imputations need not be whole."""
    return f"{count:,.1f}".removesuffix(".0")


def _figure(value: float) -> str:
    return (
        f"{value:.2f}" if 0.1 <= abs(value) < 1000 else f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.2g}"
    )
