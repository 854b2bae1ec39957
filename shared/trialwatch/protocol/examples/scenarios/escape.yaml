# Simulated truths for ESCAPE. Every number here is ours, chosen to be plausible; none is a result of the trial.
defaults:
  accrual: {participants: 15, per: 30d}
  sites: 22
  baseline:
    age: {mean: 70, sd: 13, min: 18, max: 100, decimals: 0}
    nihss: {mean: 16, sd: 5, min: 6, max: 42, decimals: 0}
    sex: {shares: [0.52, 0.48]}
    aspects: {mean: 9, sd: 1.5, min: 5.5, max: 10.49, decimals: 0}
    occlusion: {shares: [0.72, 0.28]}
    tpa: {rate: 0.75}
    # Only the analyses use the rest.
    onset_to_ct: {mean: 150, sd: 100, min: 30, max: 720, decimals: 0}
    glucose: {mean: 6.8, sd: 1.8, min: 3, decimals: 1}
    systolic_bp: {mean: 147, sd: 22, min: 80, decimals: 0}
    atrial_fibrillation: {rate: 0.38}
    carotid_disease: {rate: 0.13}
    diabetes: {rate: 0.22}
    mifunction: {mean: 8, sd: 2, min: 0, max: 10, decimals: 0}
  adverse_events:
    Pneumonia: {rate: 0.06, within: 30d, serious: true, grade: 3}
    Haematoma at the puncture site: {rate: 0, arms: {endovascular: 0.07}, within: 2d, grade: 1}

scenarios:
  - name: no effect
    outcomes: &outcomes
      mrs: &mrs {shares: [0.08, 0.15, 0.17, 0.15, 0.17, 0.08, 0.20], missing: 0.02, delay: 10d}
      known_alive: {rate: 0.8}
      sich: {rate: 0.03}
      # Only those who were reperfused have a time.
      ct_to_reperfusion: {mean: 80, sd: 25, min: 20, decimals: 0, missing: 1, arms: {endovascular: {missing: 0.1}}}
      # Only the analyses use the rest. Those tied to the day-90 score are written for someone who scores 0.
      recanalised: {rate: 0.3, arms: {endovascular: {rate: 0.75}}, missing: 0.05}
      euroqol: {mean: 90, sd: 15, min: 0, max: 100, decimals: 0, effects: {mrs: -9}, missing: 0.05, until: [death]}
      cost:
        {mean: 20000, sd: 10000, min: 2000, decimals: 0, effects: {mrs: 4000}, arms: {endovascular: {mean: 27000}}}
      mrs_day_5: {shares: [0.3, 0.35, 0.2, 0.1, 0.04, 0.01, 0], effects: {mrs: -1.2}}
      mrs_day_30: {shares: [0.5, 0.35, 0.12, 0.025, 0.004, 0.001, 0], effects: {mrs: -1.5}, missing: 0.05}
      nihss_day_90: {mean: 0, sd: 3, min: 0, max: 42, decimals: 0, effects: {mrs: 1.5}, missing: 0.15}
      barthel_day_90: {mean: 100, sd: 10, min: 0, max: 100, decimals: 0, effects: {mrs: -7}, missing: 0.05}
      device_complication: {rate: 0, arms: {endovascular: {rate: 0.04}}}
      utility_day_30: {mean: 0.85, sd: 0.15, effects: {mrs: -0.17}, missing: 0.05, until: [death]}
      utility_day_90: {mean: 0.95, sd: 0.12, effects: {mrs: -0.17}, missing: 0.05, until: [death]}
      rehabilitation_days: {mean: 0, sd: 8, min: 0, decimals: 0, effects: {mrs: 4}}

  - name: benefit
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, arms: {endovascular: {odds_ratio: 1.8}}}

  - name: benefit only with tPA
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, subgroups: {with_tpa: {arms: {endovascular: {odds_ratio: 1.8}}}}}

  - name: harm
    outcomes:
      <<: *outcomes
      mrs: {<<: *mrs, arms: {endovascular: {odds_ratio: 0.55}}}
      sich: {rate: 0.03, arms: {endovascular: {rate: 0.09}}}
