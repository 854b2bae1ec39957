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
