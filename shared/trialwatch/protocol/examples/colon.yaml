# Adjuvant chemotherapy for colon cancer (Moertel and others, N Engl J Med 1990;322:352-8), for replaying its public data.
# The looks, the window and the sharing of alpha are an illustration, not the trial's own plan.
# The data are not shipped: they are `colon` in R's survival package, with each participant's two rows joined into one.
id: colon
title: Levamisole, with or without fluorouracil, after surgery for colon cancer
clock: occurred
arms: [Lev, Lev+5FU, Obs]
max_participants: 929
labels:
  arms: {Lev: levamisole, Lev+5FU: levamisole and fluorouracil, Obs: observation}

baseline:
  age: {type: number, range: [0, 120], unit: years}
  node4: {type: binary, label: more than four positive nodes}

endpoints:
  recurrence: {type: time_to_event, better: longer, window: 3652d}
  death: {type: time_to_event, better: longer, window: 3652d}

rules:
  recurrence: &several
    kind: multi_arm
    endpoint: recurrence
    treated: [Lev, Lev+5FU]
    control: Obs
    looks: [100, 200]  # events on observation; with fewer, the final analysis comes when follow-up ends
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}
    notify: [dsmb]
  survival: {<<: *several, endpoint: death}

hypotheses:
  alpha: 0.025
  sided: 1
  weights: {recurrence: 0.4, survival: 0.6}
  edges: {recurrence: {survival: 1}, survival: {recurrence: 1}}

analyses:
  adjusted_survival:
    kind: cox
    title: Survival with both drugs, adjusted for age and nodes
    endpoint: death
    treated: Lev+5FU
    control: Obs
    adjust_for: [age, node4]

sources:
  survival_package:
    participant: id
