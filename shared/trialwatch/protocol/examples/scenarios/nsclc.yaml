# The plan gives no scenarios and no accrual rate. These are invented, to try the design where it may go wrong.
# They have no serious events and no laboratory results, so the halting rules are left out, with a warning for each,
# and the fast path plays the dose rule alone. docs/example-plans.md has a scenario for the safety review.
defaults:
  accrual: {participants: 3, per: 30d}
  # The chance of a related adverse event of grade 2 or worse in someone with no DLT. It ends titration.
  side_effects: [0.05, 0.10, 0.15, 0.20, 0.25, 0.30, 0.35, 0.40]

scenarios:
  - name: Response rises to the MTD  # MTD and OBD are dose 5
    toxicity: [0.02, 0.04, 0.08, 0.15, 0.30, 0.45, 0.55, 0.65]
    efficacy: [0.05, 0.10, 0.15, 0.25, 0.45, 0.50, 0.55, 0.60]
  - name: Response levels off below the MTD  # MTD 5, OBD 3
    toxicity: [0.02, 0.04, 0.08, 0.15, 0.30, 0.45, 0.55, 0.65]
    efficacy: [0.05, 0.20, 0.40, 0.40, 0.40, 0.40, 0.40, 0.40]
  - name: Low MTD  # MTD and OBD are dose 2
    toxicity: [0.12, 0.30, 0.45, 0.55, 0.65, 0.70, 0.75, 0.80]
    efficacy: [0.15, 0.35, 0.40, 0.45, 0.50, 0.50, 0.50, 0.50]
  - name: Every dose is tolerated  # MTD and OBD are dose 8
    toxicity: [0.01, 0.02, 0.03, 0.05, 0.07, 0.10, 0.14, 0.20]
    efficacy: [0.02, 0.05, 0.10, 0.15, 0.20, 0.25, 0.35, 0.50]
  - name: No dose works  # MTD 5, no OBD
    toxicity: [0.02, 0.04, 0.08, 0.15, 0.30, 0.45, 0.55, 0.65]
    efficacy: [0.03, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03]
  - name: Every dose is too toxic  # neither
    toxicity: [0.50, 0.60, 0.65, 0.70, 0.75, 0.80, 0.85, 0.90]
    efficacy: [0.20, 0.25, 0.30, 0.35, 0.40, 0.45, 0.50, 0.55]
