# Made-up data. Under the assumed prior, the safety rule stops at 2 serious adverse events among 4 to 11 treated.
# The probability of benefit was found by a separate quadrature, and confirmed by a Gibbs sampler.

a probability above 0.81 shows benefit:
  rule: change
  given:
    steroids: {outcomes: {score_change: [2, -1, 2, 5, -4, 0, 6]}, site: [A, A, B, C, D, E, F]}
    standard: {outcomes: {score_change: [2, 8, 3]}, site: [G, H, I]}
  expect: {verdict: benefit, p_better: 0.8817, tells: [dsmb], enrolment: hold}

one serious adverse event in five is accepted:
  rule: safety
  given:
    steroids: {outcomes: {score_change: 4, sae: 1/5}}
    standard: {outcomes: {score_change: 4, sae: 0/5}}
  expect: {verdict: nothing, p_limit: 0.6981}

two in five hold the trial:
  rule: safety
  given:
    steroids: {outcomes: {score_change: 4, sae: 2/5}}
    standard: {outcomes: {score_change: 4, sae: 0/5}}
  expect: {verdict: harm, p_limit: 0.9544, tells: [dsmb, safety_monitor], enrolment: hold}

the second relapse is announced to the sites, and stops nothing:
  rule: relapse
  given:
    steroids: {n: 2, baseline: {fcass: 8}, outcomes: {fcass_month_1: 5, fcass_month_3: 6}}
  expect: {verdict: triggered, tells: [dsmb, site], enrolment: open}

only a fall and then a rise is a relapse:
  rule: relapse
  given:
    steroids: {baseline: {fcass: 8}, outcomes: {fcass_month_1: [5, 5, 8], fcass_month_3: [6, 5, 9]}}
  expect: {verdict: nothing, count: 1}
