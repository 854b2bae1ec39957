# Simulated truths for the made-up trial.
defaults:
  participants: 420
  accrual: {participants: 5, per: 1w}

scenarios:
  - name: no effect
    outcomes:
      response: {rate: 0.3}

  - name: the high dose is best
    outcomes:
      response: {rate: 0.3, arms: {middle: {rate: 0.38}, high: {rate: 0.5}}}
