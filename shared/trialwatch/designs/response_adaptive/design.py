"""`response_adaptive`: at each update, weights from the posterior probability that each arm is the best."""

from collections import Counter
from math import fsum

import numpy as np

from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.designs.response_adaptive.weights import Outcomes, weigh
from trialwatch.designs.response_adaptive.words import in_words, plan_of
from trialwatch.rules import ByArm, Judgement, Look, LookDesign, SetWeights, Table


class ResponseAdaptive(LookDesign[AdaptiveSettings, float]):
    allows_time_to_event = False

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.settings.endpoint,)

    def decide(self, data: ByArm[float], look: Look) -> Judgement:
        settings, arms = self.settings, self.protocol.arms
        by_arm = {arm: _summary(data[arm]) for arm in arms}
        outcomes = Outcomes(*map(np.array, zip(*by_arm.values(), strict=True)))
        found = weigh(settings, self.protocol, outcomes, np.array([arm not in look.closed_arms for arm in arms]))
        weights, total = dict(zip(arms, found.weights.tolist(), strict=True)), int(outcomes.n.sum())
        p_best = {arm: float(p) for arm, p, it in zip(arms, found.p_best, found.compared, strict=True) if it}
        if look.running and look.number == 1:
            weights, reason = {}, f"Arms are drawn in the protocol's ratio until {settings.burn_in:,} outcomes count."
        else:
            reason = in_words(p_best, weights, settings.control, running=look.running)
        is_rate = self.protocol.endpoints[settings.endpoint].type == "binary"
        return Judgement(
            verdict="continue",
            n=total,
            values={"p_best": p_best, "weights": weights},
            reason=reason,
            inputs={
                arm: {"events": round(n * mean), "n": n} if is_rate else {"mean": mean, "sd": variance**0.5, "n": n}
                for arm, (n, mean, variance) in by_arm.items()
            },
            thresholds=settings.model_dump(
                include={"power", "floor", "control_share", "min_per_arm", *["prior"] * is_rate}, exclude_none=True
            ),
            effects=(SetWeights(weights),) if any(weights.values()) else (),
        )

    def owes_final_analysis(self, *, stopped: bool, new_data: bool) -> bool:
        return False

    def gist(self, judgement: Judgement) -> str:
        return "new weights"

    def tables(self) -> list[Table]:
        return [plan_of(self.settings, self.protocol)]


def _summary(values: Counter[float]) -> Outcomes:
    n = values.total()
    mean = fsum(value * count for value, count in values.items()) / max(n, 1)
    squares = fsum((value - mean) ** 2 * count for value, count in values.items())
    return Outcomes(n, mean, squares / max(n - 1, 1))
