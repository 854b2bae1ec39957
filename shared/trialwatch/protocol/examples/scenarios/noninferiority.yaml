# Simulated truths for the made-up trial. The type I error is the chance of non-inferiority at the margin.
defaults:
  accrual: {participants: 10, per: 1w}

scenarios:
  - name: at the margin
    outcomes:
      cure: {rate: 0.85, arms: {short course: {rate: 0.75}}}

  - name: equally good
    outcomes:
      cure: {rate: 0.85}

  - name: better
    outcomes:
      cure: {rate: 0.85, arms: {short course: {rate: 0.93}}}
