# A made-up vaccine trial that takes its efficacy rule from Pfizer's protocol C4591001, for BNT162b2. That trial
# counted cases from 7 days after the second dose, which was due on day 21. Here they count from day 28.
id: vaccine
title: A made-up vaccine trial, with the case split of BNT162b2
arms: [vaccine, placebo]
blinding: double
allocation: {method: blocks, sizes: [4, 6]}

endpoints:
  disease: {type: time_to_event, better: longer, window: 52w, label: Confirmed disease}

rules:
  efficacy:
    kind: case_split
    endpoint: disease
    treated: vaccine
    control: placebo
    cases_after: 28d
    looks: [32, 62, 92, 120, 164]  # cases on both arms
    min_efficacy: 0.3
    prior: [0.700102, 1]  # of the vaccine's share of cases; its mean is the share at 30% efficacy
    efficacy: [0.995, 0.995, 0.995, 0.995, 0.986]
    predictive_futility: [0.05, 0.05, 0.05, null]
    notify: [dsmb, statistician]
