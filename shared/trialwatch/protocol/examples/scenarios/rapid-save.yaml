# Scenarios for simulating RAPID-SAVE. Every rate is our own invention, the accrual rate included.
# The rule's limits are 0.15 for toxicity and 0.60 for efficacy, and it starts at dose 3.
defaults:
  accrual: {participants: 2, per: 1w}

scenarios:
  - name: dose 2 is best
    toxicity: [0.02, 0.05, 0.25, 0.35, 0.45, 0.55]
    efficacy: [0.50, 0.75, 0.75, 0.75, 0.75, 0.75]
  - name: dose 4 is best
    toxicity: [0.01, 0.02, 0.04, 0.06, 0.25, 0.40]
    efficacy: [0.30, 0.45, 0.60, 0.80, 0.80, 0.80]
  - name: flat, with toxicity and response opposed
    toxicity: [0.10, 0.10, 0.10, 0.10, 0.10, 0.10]
    efficacy: [0.70, 0.70, 0.70, 0.70, 0.70, 0.70]
    correlation: -0.3
  - name: dose 6 is best
    toxicity: [0.01, 0.01, 0.02, 0.03, 0.04, 0.05]
    efficacy: [0.30, 0.40, 0.50, 0.60, 0.70, 0.85]
  - name: every dose is toxic
    toxicity: [0.35, 0.40, 0.45, 0.50, 0.55, 0.60]
    efficacy: [0.65, 0.70, 0.70, 0.75, 0.75, 0.80]
  - name: no dose works
    toxicity: [0.01, 0.02, 0.04, 0.06, 0.08, 0.10]
    efficacy: [0.30, 0.30, 0.30, 0.30, 0.30, 0.30]
