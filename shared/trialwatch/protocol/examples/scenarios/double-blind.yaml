# Simulated truths for a made-up trial. Take your own background rates from the placebo arms of similar trials.
# Halting rules need the live engine, which is slow: this file takes some minutes, so use `--jobs` or `--only`.
defaults:
  accrual: {participants: 2, per: 1w}
  sites: 4
  halting_review: {takes: 2w}
  baseline:
    age: {mean: 46, sd: 13, min: 18, max: 80, decimals: 0}
    sex: {shares: [0.4, 0.6]}
  outcomes:
    response: {rate: 0.25, arms: {active: {rate: 0.55}}}
  adverse_events: &background
    Background:
      {terms: 20, organ_classes: 6, skew: 1, rate: 0.15, within: 12w, grade: [0.62, 0.33, 0.05], serious: 0.015,
       relation: {unrelated: 0.75, possible: 0.25}}
    Angioedema: {organ_class: Skin, rate: 0.0005, within: 12w, grade: 2}
    Death: {organ_class: General, rate: 0.0005, within: 12w, grade: 5, serious: true, relation: unrelated}
    Infection: &infection
      {organ_class: Infections and infestations, rate: 0.2, within: 12w, grade: [0.5, 0.5], relation: unrelated}
  laboratory: &laboratory
    visits: [4w, 12w]
    analytes:
      ALT: {median: 0.55, cv_between: 0.4, cv_within: 0.25}
      AST: {median: 0.6, cv_between: 0.25, cv_within: 0.15}
      BILI: {median: 0.5, cv_between: 0.35, cv_within: 0.2}
      ALP: {median: 0.6, cv_between: 0.25, cv_within: 0.07}

scenarios:
  # Every pause in these two is a false alarm.
  - name: harmless, and it works
  - name: harmless, with no effect
    outcomes:
      response: {rate: 0.25}

  - name: it injures the liver
    laboratory:
      <<: *laboratory
      injuries:
        liver: {rate: 0, arms: {active: 0.08}, within: 8w, lasts: 4w, multiplies: {ALT: 12, AST: 8, BILI: 5}}

  - name: it causes infections
    adverse_events:
      <<: *background
      Infection: {<<: *infection, arms: {active: 0.7}}
