# A made-up trial of a short course of antibiotics against the usual one. About 85% are expected to be cured on each,
# and the short course would be worth having if it cured at most 10 percentage points fewer.
id: noninferiority
title: A made-up non-inferiority trial of a short course of antibiotics
arms: [short course, usual course]
max_participants: 600
allocation: {method: blocks, sizes: [4, 6]}

endpoints:
  cure: {type: binary, better: higher, window: 28d, tolerance: 7d, label: clinical cure}

rules:
  not_worse:
    kind: group_sequential
    endpoint: cure
    treated: short course
    control: usual course
    noninferiority: {difference: 0.10}  # how much worse is tolerated; the endpoint's `better` gives the side
    looks: [300, 600]
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}
    futility: {z: [0], binding: false}  # the short course looks worse by the whole margin
    notify: [dsmb]

labels:
  rules: {not_worse: non-inferiority of the short course}

analyses:
  primary: {kind: rule, rule: not_worse, title: Non-inferiority as monitored}
  worst_case:
    kind: chi_square
    title: Missing outcomes counted against the short course
    endpoint: cure
    treated: short course
    control: usual course
    noninferiority: {difference: 0.10}
    impute: [{method: worst_best}]
