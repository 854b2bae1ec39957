defaults:
  accrual: {participants: 1, per: 7d}
scenarios:
  - {name: inactive, outcomes: {response: {rate: 0.2}}}
  - {name: active, outcomes: {response: {rate: 0.4}}}
