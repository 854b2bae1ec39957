# Simulated truths. The trial is far smaller than that of BNT162b2, and the disease far commoner.
defaults:
  participants: 1200
  accrual: {participants: 100, per: 1w}

scenarios:
  - name: efficacy 30%  # a benefit here is a type I error
    outcomes:
      disease: &disease {median: 600d, contact_every: 28d, arms: {vaccine: {hazard_ratio: 0.7}}}

  - name: efficacy 60%
    outcomes:
      disease: {<<: *disease, arms: {vaccine: {hazard_ratio: 0.4}}}

  - name: efficacy 90%  # in an outbreak, with fewer participants
    participants: 240
    outcomes:
      disease: {<<: *disease, median: 150d, arms: {vaccine: {hazard_ratio: 0.1}}}
