"""Fleming's multistage test of a response rate in one arm (Biometrics 1982; 38: 143-151)."""

from math import floor, sqrt
from statistics import NormalDist

from trialwatch import rules


class FlemingSettings(rules.LookSettings):
    endpoint_type = "binary"

    looks: rules.Sizes
    null_rate: rules.Probability
    alpha: rules.Probability  # one-sided

    def check_arms(self, protocol):
        if len(protocol.arms) != 1:
            yield rules.Problem(("kind",), "needs a trial with exactly one arm")


class Fleming(rules.LookDesign):
    def bounds(self, n, planned):
        """With n of the planned participants: the most responses that are futile, and the fewest that are promising."""
        p0, z = self.settings.null_rate, NormalDist().inv_cdf(1 - self.settings.alpha)
        pa = (sqrt(planned * p0) + z * sqrt(1 - p0)) ** 2 / (planned + z**2)
        reject = floor(n * p0 + z * sqrt(planned * p0 * (1 - p0)) + 0.5) + 1
        accept = floor(n * pa - z * sqrt(planned * pa * (1 - pa)) + 0.5) if n < planned else reject - 1
        return accept, reject

    def decide(self, data, look):
        (arm,) = data.values()
        responses, n = arm[True], arm.total()
        if not n:
            return rules.Judgement("not_evaluable", 0, {}, "Nobody can be evaluated.")
        accept, reject = self.bounds(n, n if look.final else self.settings.looks[-1])
        verdict = "promising" if responses >= reject else "futility" if responses <= accept else "continue"
        reason = f"{responses} of {n} responded. At most {accept} is futile, and at least {reject} is promising."
        bounds = {"accept": accept, "reject": reject}
        return rules.Judgement(verdict, n, {"responses": responses}, reason, thresholds=bounds)

    def tables(self):
        rows = [[n, *self.bounds(n, self.settings.looks[-1])] for n in self.settings.looks]
        return [rules.Table("Responses that stop the trial", ["participants", "at most", "at least"], rows)]


KIND = rules.RuleKind(
    name="fleming",
    title="Fleming's multistage design",
    version="1",
    settings=FlemingSettings,
    design=Fleming,
    verdicts={
        "continue": rules.Verdict("Continue"),
        "promising": rules.Verdict("Promising", "good", stops=True),
        "futility": rules.Verdict("Futility", "bad", stops=True),
    },
    terms={
        "responses": rules.Term("Responses", against="reject"),
        "accept": rules.Term("Futile at or below"),
        "reject": rules.Term("Promising at or above"),
    },
)
