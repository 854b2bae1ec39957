# Made-up assumptions. Rates are over all practices, and `icc` says how alike the outcomes at one practice are.
defaults:
  sites: 24
  accrual: {participants: 20, per: 1w}
  outcomes:
    controlled: {rate: 0.4, icc: 0.04}

scenarios:
  - name: no effect
  - name: no effect, one practice after another
    site_accrual: in_turn
  - name: the effect hoped for
    outcomes:
      controlled: {rate: 0.4, icc: 0.04, arms: {review: {rate: 0.56}}}
