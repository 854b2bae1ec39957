# Simulated truths for SELECT2. The shares of the six cells are the plan's. Every other number is ours, chosen to be
# plausible; none is a result of the trial. The odds ratios are close to the plan's standardised effects.
# The core laboratory's readings are left out, because a scenario cannot tie one baseline field to another.
defaults:
  accrual: {participants: 12, per: 30d}
  sites: 30
  baseline:
    age: {mean: 66, sd: 12, min: 18, max: 85, decimals: 0}
    nihss: {mean: 19, sd: 5, min: 6, max: 42, decimals: 0}
    clot: {shares: [0.6, 0.4]}
    target_mismatch: {rate: 0.55}
    hemisphere: {shares: [0.45, 0.55]}
    extracranial_ica: {rate: 0.05}
    race: {shares: [0.05, 0.15, 0.72, 0.08]}
    hispanic: {rate: 0.15}
    thrombolysis: {rate: 0.2}
    imaging: {shares: [0.9, 0.1]}
    witnessed_onset: {rate: 0.45}
    wake_up_stroke: {rate: 0.3}
  mixture:
    - share: 0.14  # G1A
      baseline:
        aspects: &low {mean: 4, sd: 1, min: 2.51, max: 5.49, decimals: 0}
        core_volume: &small {mean: 30, sd: 15, min: 0, max: 49, decimals: 0}
        hours: &early {mean: 6, sd: 3, min: 1, max: 12, decimals: 1}
    - share: 0.06  # G1B
      baseline:
        aspects: *low
        core_volume: *small
        hours: &late {mean: 17, sd: 4, min: 12.1, max: 24, decimals: 1}
    - share: 0.14  # G2A
      baseline:
        aspects: &high {mean: 7, sd: 1, min: 5.51, max: 10.49, decimals: 0}
        core_volume: &large {mean: 75, sd: 35, min: 50, decimals: 0}
        hours: *early
    - {share: 0.06, baseline: {aspects: *high, core_volume: *large, hours: *late}}  # G2B
    - {share: 0.42, baseline: {aspects: *low, core_volume: *large, hours: *early}}  # G3A
    - {share: 0.18, baseline: {aspects: *low, core_volume: *large, hours: *late}}  # G3B
  adverse_events:
    Pneumonia: {organ_class: Infections, rate: 0.12, within: 30d, serious: true, grade: 3, relation: unrelated}
    Haematoma at the puncture site:
      {organ_class: Procedural, rate: 0, arms: {thrombectomy: 0.06}, within: 2d, grade: 1, relation: definitely}

scenarios:
  - name: no effect
    outcomes: &outcomes
      mrs: &mrs {shares: [0.02, 0.04, 0.07, 0.13, 0.19, 0.25, 0.30], delay: 7d}
      sich: {rate: 0.04}
      # Only the analyses use the rest. The shares are of those whose score at day 90 is 0.
      mrs_day_30: {shares: [0.55, 0.25, 0.12, 0.05, 0.02, 0.01, 0], effects: {mrs: -1}}
      discharged_to: {shares: [0.8, 0.16, 0.03, 0.01], effects: {mrs: -0.7}}
      days_in_hospital: {mean: 11, sd: 6, min: 1, decimals: 0}
      worsening: {rate: 0.03, effects: {mrs: 0.45}}
      stroke_death: {rate: 1.0e-15, effects: {mrs: 5.85}, cause_of_death: false}  # two in three of those who score 6
      complication: {rate: 0, arms: {thrombectomy: {rate: 0.15}}}
      mrs_day_365:
        {shares: [0.7, 0.22, 0.06, 0.015, 0.004, 0.0005, 0.0005], effects: {mrs: -1.5}, missing: 0.05, until: [death]}
      neuro_qol_day_90: {mean: 54, sd: 6, effects: {mrs: -6}, missing: 0.08, until: [death]}
      neuro_qol_day_365: {mean: 54, sd: 6, effects: {mrs_day_365: -6}, missing: 0.1, until: [death, death_day_365]}

  - name: benefit in all
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, arms: {thrombectomy: {odds_ratio: 1.8}}}

  - name: benefit only in G1
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, subgroups: {G1: {arms: {thrombectomy: {odds_ratio: 2.4}}}}}

  - name: benefit only in G1A
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, subgroups: {G1A: {arms: {thrombectomy: {odds_ratio: 2.4}}}}}

  - name: harm with a large core
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, subgroups: {large_core: {arms: {thrombectomy: {odds_ratio: 0.35}}}}}
      sich: {rate: 0.04, subgroups: {large_core: {arms: {thrombectomy: {rate: 0.4}}}}}
