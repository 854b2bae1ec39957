# Simulated truths for the made-up trial. Progression-free survival follows from progression and death.
defaults:
  accrual: {participants: 5, per: 1w}

scenarios:
  - name: no effect
    outcomes:
      death: {median: 78w, contact_every: 8w}
      progression: {median: 39w, contact_every: 8w}

  # Overall survival nearly always gets the whole alpha here, so this is the hardest test of its type I error.
  - name: progression is delayed, and death is not
    outcomes:
      death: {median: 78w, contact_every: 8w}
      progression: {median: 39w, contact_every: 8w, arms: {combination: {median: 104w}}}

  - name: both are delayed
    outcomes:
      death: {median: 78w, contact_every: 8w, arms: {combination: {median: 111w}}}
      progression: {median: 39w, contact_every: 8w, arms: {combination: {median: 60w}}}
