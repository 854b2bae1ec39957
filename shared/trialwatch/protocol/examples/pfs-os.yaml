# A made-up cancer trial with two primary endpoints. Progression-free survival starts with a fifth of alpha, and overall
# survival with the rest. Whichever is shown to be better passes its alpha to the other.
id: pfs-os
title: A made-up trial of progression-free and overall survival
arms: [combination, chemotherapy]
max_participants: 520
allocation: {method: blocks, sizes: [4, 6]}

endpoints:
  progression: {type: time_to_event, better: longer}  # a dated no for each scan that shows none
  death: {type: time_to_event, better: longer}
  progression_or_death:
    {type: time_to_event, better: longer, first_of: [progression, death], label: progression or death}

rules:
  pfs: &test
    kind: group_sequential
    endpoint: progression_or_death
    treated: combination
    control: chemotherapy
    looks: [180, 360]
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}  # the whole alpha, which is divided below
    notify: [dsmb]
  os: {<<: *test, endpoint: death, looks: [160, 320]}

hypotheses:
  alpha: 0.025
  sided: 1
  weights: {pfs: 0.2, os: 0.8}
  edges: {pfs: {os: 1}, os: {pfs: 1}}

labels:
  rules: {pfs: progression-free survival, os: overall survival}

analyses:
  pfs: {kind: rule, rule: pfs, title: Progression-free survival as monitored}
  os: {kind: rule, rule: os, title: Overall survival as monitored}
  pfs_model:
    kind: cox
    title: Hazard ratio for progression or death
    endpoint: progression_or_death
    treated: combination
    control: chemotherapy
