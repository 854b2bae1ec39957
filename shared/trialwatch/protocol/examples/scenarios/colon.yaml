# Simulated truths for the colon trial. The size is the trial's. Every other number is ours, chosen to be plausible.
defaults:
  accrual: {participants: 5, per: 1w}
  baseline:
    age: {mean: 60, sd: 12, min: 18, max: 90, decimals: 0}
    node4: {rate: 0.27}

scenarios:
  - name: no effect
    outcomes:
      recurrence: &recurrence {median: 1500d, contact_every: 182d}
      death: &death {median: 2100d, contact_every: 182d}

  - name: only the combination works
    outcomes:
      recurrence: {<<: *recurrence, arms: {Lev+5FU: {hazard_ratio: 0.6}}}
      death: {<<: *death, arms: {Lev+5FU: {hazard_ratio: 0.7}}}
