# Simulated truths for both comparisons of the International Stroke Trial.
# The size is the trial's. Every other number is ours, chosen to be plausible.
defaults:
  participants: 19435
  accrual: {participants: 70, per: 1w}
  sites: 400
  baseline:
    age: {mean: 73, sd: 12, min: 16, max: 99, decimals: 0}
    sex: {shares: [0.46, 0.54]}
    consciousness: {shares: [0.77, 0.22, 0.01]}

scenarios:
  - name: no effect
    outcomes: &outcomes
      early_death: {rate: 0.1}
      early_bleed: {rate: 0.006}
      state: &state {shares: [0.225, 0.41, 0.2, 0.165], missing: 0.008, delay: 14d}

  - name: aspirin works
    outcomes:
      <<: *outcomes
      early_bleed: {rate: 0.004, arms: {heparin: {rate: 0.012}}}
      state: {<<: *state, arms: {aspirin: {odds_ratio: 1.15}}}

  - name: both work  # the odds ratios multiply
    outcomes:
      <<: *outcomes
      state: {<<: *state, arms: &both {aspirin: {odds_ratio: 1.15}, heparin: {odds_ratio: 1.1}}}

  - name: heparin adds nothing to aspirin
    outcomes:
      <<: *outcomes
      state: {<<: *state, arms: {<<: *both, aspirin + heparin: {odds_ratio: 1.15}}}
