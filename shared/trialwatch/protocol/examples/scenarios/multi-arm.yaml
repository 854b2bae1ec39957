# Simulated truths for the made-up trial.
defaults:
  accrual: {participants: 6, per: 1w}

scenarios:
  - name: nothing works
    outcomes:
      recovered: {rate: 0.4}

  - name: one arm works
    outcomes:
      recovered: {rate: 0.4, arms: {combination: {rate: 0.58}}}

  - name: two work and one harms
    outcomes:
      recovered: {rate: 0.4, arms: {low dose: {rate: 0.55}, high dose: {rate: 0.25}, combination: {rate: 0.58}}}
