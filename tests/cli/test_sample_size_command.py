import json
from math import ceil

import pytest
from typer.testing import CliRunner

from support.deployment import run
from trialwatch.cli.main import app
from trialwatch.protocol.problems import InvalidInput

ERRORS = "--alpha 0.05 --sided 2 --power 0.9"
ORDINAL, RATES = f"ordinal {ERRORS} --odds-ratio 1.8", f"proportions {ERRORS} --treated 0.45 --control 0.3"


def sized(options):
    return CliRunner().invoke(app, ["sample-size", *options.split()], catch_exceptions=False).stdout


@pytest.mark.slow
def test_escapes_size_is_printed_with_and_without_its_loss():
    lines = run("sample-size", *f"{ORDINAL} --levels 6 --loss 0.06".split()).stdout.splitlines()
    assert [line.split()[-3:] for line in lines[-2:]] == [["188", "188", "376"], ["200", "200", "400"]]


def test_looks_inflate_the_size_before_it_is_rounded():
    figures = json.loads(sized(f"{RATES} --looks 3 --boundary spending_obrien_fleming --json"))
    # rpact: getSampleSizeRates(getDesignGroupSequential(3, .05, .1, 2, typeOfDesign = "asOF"), pi1 = .45, pi2 = .3)
    assert figures["single_look_total"] * figures["inflation"] == pytest.approx(438.7797, abs=1e-2)
    assert [look["participants"] for look in figures["looks"]] == [147, 294, 440]


def test_looks_may_be_a_count_fractions_or_sizes():
    printed = {sized(f"{RATES} --boundary pocock --looks {looks}") for looks in ("3", "1/3,2/3,1", "100,200,300")}
    assert len(printed) == 1
    assert "2.289" in printed.pop()  # Pocock's constant for three looks


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (ORDINAL, "give one of --control, --pooled and --levels"),
        (f"{ORDINAL} --control 0.5,0.4", "add up to 0.9"),
        (f"{ORDINAL} --control 1,0", "two or more should be above 0"),
        (f"{ORDINAL} --pooled a,b", "--pooled: 'a,b' should be numbers"),
        (f"{ORDINAL} --levels 6 --odds-ratio 1", "other than 1"),
        (f"{RATES} --treated 45", "the treated rate is 45"),
        (f"{RATES} --treated 0.3", "rates are equal"),
        (f"{RATES} --power 90", "power is 90"),
        (f"{RATES} --alpha nan", "alpha is nan"),
        (f"{RATES} --loss 6", "loss is 6"),
        (f"{RATES} --ratio 0", "ratio is 0"),
        (f"{RATES} --looks 3", "--looks and --boundary together"),
        (f"{RATES} --looks 3 --boundary obf", "--boundary: should be"),
        (f"{RATES} --looks 3 --boundary wang_tsiatis", "--parameter: is required"),
        (f"{RATES} --looks 0.6,0.3,1 --boundary pocock", "should be above 0 and rise"),
        (f"{RATES} --looks 0.3,0.6 --boundary pocock", "end the list with 1"),
        (f"{RATES} --looks 3 --boundary pocock --futility spending_pocock", "needs a one-sided test"),
        (f"{RATES} --looks 3 --boundary haybittle_peto --alpha 0.001", "already spend all of alpha"),
    ],
)
def test_what_allows_no_size_is_refused_by_name(options, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        sized(options)


ONE_SIDED = "--alpha 0.025 --sided 1 --power 0.9"
THREE_LOOKS = "--looks 3 --boundary spending_obrien_fleming"
MEANS, EQUAL = f"means {ONE_SIDED} --difference 5 --sd 10", f"proportions {ONE_SIDED} --treated 0.8 --control 0.8"
EVENTS, ACCRUAL = f"events {ONE_SIDED} --hazard-ratio 0.7", "--control-median 12 --accrual 24 --follow-up 12"


# From R, and rpact 3.3.4 with d = getDesignGroupSequential(kMax = 3, alpha = .025, beta = .1, typeOfDesign = "asOF").
@pytest.mark.parametrize(
    ("options", "total"),
    [
        (MEANS, 170.0626),  # 2 * power.t.test(delta = 5, sd = 10, power = .9)$n
        (f"means {ERRORS} --difference -2 --sd 1 --power 0.8", 10.1800),  # likewise
        (f"{MEANS} {THREE_LOOKS}", 172.0783403),  # getSampleSizeMeans(d, alternative = 5, stDev = 10)
        # getSampleSizeMeans(alternative = 1, thetaH0 = -2, stDev = 8, allocationRatioPlanned = 2)
        (f"{MEANS} --difference -1 --sd 8 --margin-difference 2 --better lower --ratio 2 --power 0.8", 253.0993),
        # getSampleSizeRates(pi1 = .8, pi2 = .8, thetaH0 = -.1, beta = .1)
        (f"{EQUAL} --margin-difference 0.1 --better higher", 679.5383),
        # getSampleSizeRates(d, pi1 = .18, pi2 = .2, thetaH0 = .05, allocationRatioPlanned = 2)
        (
            f"{EQUAL} --treated 0.18 --control 0.2 --margin-difference 0.05 --better lower --ratio 2 {THREE_LOOKS}",
            1444.198853,
        ),
        # getSampleSizeRates(pi1 = .6, pi2 = .6, thetaH0 = .8, riskRatio = TRUE, allocationRatioPlanned = 2, beta = .1)
        (f"{EQUAL} --treated 0.6 --control 0.6 --margin-ratio 0.8 --better higher --ratio 2", 585.4553),
        # getSampleSizeSurvival(hazardRatio = .95, thetaH0 = 1.3, lambda2 = log(2) / 12, beta = .1)
        (f"{EVENTS} --hazard-ratio 0.95 --margin-hazard-ratio 1.3", 427.2132),
        # Dunnett's bound is 2.349 by mvtnorm::qmvnorm. power.t.test at its tail gives 106.837 for each arm.
        (f"{MEANS} --treated-arms 3", 2 * 106.8372),
    ],
)
def test_sizes_agree_with_r(options, total):
    figures = json.loads(sized(f"{options} --json"))
    assert figures["single_look_total"] * figures.get("inflation", 1) == pytest.approx(total, rel=1e-4)


def test_participants_follow_from_events_accrual_and_drop_out():
    # getSampleSizeSurvival(d, hazardRatio = .7, lambda2 = log(2) / 12, accrualTime = c(0, 24), followUpTime = 12,
    #     dropoutRate1 = .05, dropoutRate2 = .05, dropoutTime = 12, allocationRatioPlanned = 2)
    events, participants = 376.0805308, 606.1981593
    figures = json.loads(sized(f"{EVENTS} {ACCRUAL} --dropout 0.05 --ratio 2 {THREE_LOOKS} --json"))
    assert figures["events"] == figures["looks"][-1]["events"] == ceil(events)
    assert [*figures["analysed"].values()][:2] == [ceil(participants * 2 / 3), ceil(participants / 3)]


def test_ancova_has_the_power_that_a_simulation_found():
    # In R, 20,000 simulated trials of 16 an arm with a normal baseline: the power was 0.85315, give or take 0.005.
    options = f"{MEANS} --difference 0.9 --sd 1 --correlation 0.6 --power 0.85315 --json"
    assert json.loads(sized(options))["single_look_total"] == pytest.approx(32, abs=0.5)


def test_several_arms_share_one_control_and_its_bounds():
    figures = json.loads(sized(f"{MEANS} --treated-arms 2 {THREE_LOOKS} --json"))
    # By mvtnorm, with Miwa's algorithm
    assert [look["efficacy"] for look in figures["looks"]] == pytest.approx([3.88, 2.7334, 2.2469], abs=2e-3)
    assert figures["analysed"]["total"] == 3 * figures["looks"][-1]["controls"]
    assert "in one treated arm and the control together" in sized(f"{EVENTS} {ACCRUAL} --treated-arms 2")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (f"{MEANS} --sd 0", "standard deviation is 0"),
        (f"{MEANS} --difference 0", "difference to detect"),
        (f"{MEANS} --correlation 60", "correlation is 60"),
        (f"{MEANS} --margin-difference 2", "needs a direction"),
        (f"{MEANS} --margin-difference -2 --better higher", "should be above 0"),
        (f"{MEANS} --margin-difference 2 --better lower", "no better than the margin"),
        (f"{MEANS} --margin-difference 2 --better higher --sided 2", "one-sided"),
        (f"{MEANS} --treated-arms 0", "from 1 to 10"),
        (f"{MEANS} --treated-arms 2 {THREE_LOOKS} --futility spending_pocock", "cannot be sized"),
        (f"{EQUAL} --margin-difference 10 --better higher", "the margin is 10"),
        (f"{EQUAL} --margin-ratio 1.25 --better higher", "between 0 and 1"),
        (f"{EQUAL} --margin-ratio 0.8 --margin-difference 0.1", "not both"),
        (f"{EVENTS} --margin-hazard-ratio 0.8", "above 1"),
        (f"{EVENTS} --hazard-ratio 1", "no size would show"),
        (f"{EVENTS} {ACCRUAL} --hazard-ratio 0", "a hazard ratio is 0"),
        (f"{EVENTS} --accrual 24", "give all of"),
        (f"{EVENTS} {ACCRUAL} --dropout 5", "dropout is 5"),
    ],
)
def test_means_events_and_margins_that_allow_no_size_are_refused(options, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        sized(options)


SIMON = "simon --reference-rate 0.1 --target-rate 0.3 --alpha 0.05 --power 0.8"


def test_simons_designs_are_printed_as_a_protocol_has_them():
    # clinfun: ph2simon(0.1, 0.3, 0.05, 0.2)
    assert "optimal [10, 29] [1, 5]" in " ".join(sized(SIMON).split())
    figures = json.loads(sized(f"{SIMON} --max-participants 30 --json"))
    assert [figures["minimax"][key] for key in ("r1", "n1", "r", "n")] == [1, 15, 5, 25]
    assert "near --max-participants" in figures["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [("--max-participants 20", "no design"), ("--target-rate 0.1", "above --reference-rate"), ("--alpha 5", "--alpha")],
)
def test_a_search_for_simons_design_that_cannot_succeed_says_why(options, message):
    with pytest.raises(InvalidInput, match=message):
        sized(f"{SIMON} {options}")
