# A made-up trial of three treatments against usual care, in three stages.
id: multi-arm
title: A made-up trial of three treatments against usual care
arms: [low dose, high dose, combination, usual care]
max_participants: 750
allocation: {method: blocks, ratio: [1, 1, 1, 2], sizes: [5, 10]}

endpoints:
  recovered: {type: binary, better: higher, window: 28d, label: recovery by day 28}

rules:
  primary:
    kind: multi_arm
    endpoint: recovered
    treated: [low dose, high dose, combination]
    control: usual care
    looks: [100, 200, 300]  # controls with an outcome
    boundary: {family: spending_obrien_fleming, alpha: 0.05, sided: 2}
    futility: {z: [0, 0.75], binding: false}
    notify: [dsmb, statistician]
