# Simulated truths for FOCAS. The score's change, its spread, the sites' variance and the rates of serious adverse
# events are those of the design paper's simulations. Every other number is ours.
defaults:
  accrual: {participants: 4, per: 90d}  # the paper's durations come to 0.74 months a participant
  sites: 21
  baseline:
    fcass: {mean: 8, sd: 3, min: 1}

scenarios:
  - name: no effect
    outcomes: &outcomes
      score_change: &change {mean: 3.8, sd: 3, site_sd: 0.566}  # a variance of 0.32 between sites
      fcass_month_1: {mean: 0, sd: 0, effects: {fcass: 1, score_change: 1}}
      fcass_month_3: {mean: -1, sd: 2, effects: {fcass_month_1: 1}}
      sae: {rate: 0.04}
      # Only the analyses use the rest.
      infarct_volume: {mean: 25, sd: 20, min: 0, decimals: 1}
      relapsed: {rate: 0.05}
      herpesvirus: {rate: 0.3}

  - name: slightly worse
    outcomes:
      <<: *outcomes
      score_change: {<<: *change, arms: {steroids: {mean: 4}}}

  - name: small benefit
    outcomes:
      <<: *outcomes
      score_change: {<<: *change, arms: {steroids: {mean: 2.8}}}

  - name: planned benefit
    outcomes:
      <<: *outcomes
      score_change: {<<: *change, arms: {steroids: {mean: 2.2}}}

  - name: large benefit
    outcomes:
      <<: *outcomes
      score_change: {<<: *change, arms: {steroids: {mean: 1.8}}}

  # The example's prior leans on a control mean of 3.8, and this shows what that costs when it is wrong.
  - name: no effect in a milder disease
    outcomes:
      <<: *outcomes
      score_change: {<<: *change, mean: 1.8}

  - name: no effect and harm
    outcomes:
      <<: *outcomes
      sae: {rate: 0.04, arms: {steroids: {rate: 0.25}}}
