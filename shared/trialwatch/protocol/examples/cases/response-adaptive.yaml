# Made-up data. The probabilities of being the best are from R's integrate, over products of dbeta and pbeta.

the best dose gains, the worst keeps its floor, and nobody is told:
  rule: weights
  given: {placebo: 9/30, low: 4/20, middle: 8/20, high: 11/20}
  expect:
    {verdict: nothing, p_best.high: 0.8185, weights.placebo: 0.33, weights.low: 0.08, weights.middle: 0.1866,
     weights.high: 0.4034, enrolment: open}

nothing changes in the burn-in:
  rule: weights
  given: {placebo: 9/29, low: 0/20, middle: 0/20, high: 20/20}
  expect: no_look

the dose that was favoured is better than placebo:
  rule: efficacy
  given: {low: 12/40, middle: 30/80, high: 60/110, placebo: 36/120}
  expect: {verdicts: {low: no_difference, middle: no_difference, high: benefit}, tells: [dsmb, statistician]}
