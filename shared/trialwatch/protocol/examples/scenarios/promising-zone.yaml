# Simulated truths for the made-up trial. The simulated DSMB accepts every size that is proposed.
defaults:
  accrual: {participants: 5, per: 1w}

scenarios:
  - name: no effect
    outcomes:
      response: {rate: 0.4}

  - name: a smaller effect
    outcomes:
      response: {rate: 0.4, arms: {drug: {rate: 0.55}}}

  - name: the effect hoped for
    outcomes:
      response: {rate: 0.4, arms: {drug: {rate: 0.6}}}
