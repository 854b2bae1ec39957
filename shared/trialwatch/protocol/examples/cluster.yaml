# A cluster-randomised trial to copy as a starting point. The trial, its practices and every number here are made up.
id: cluster
title: Pharmacist-led review of blood pressure in general practice, a made-up cluster-randomised trial
arms: [review, usual care]
# trialwatch sample-size proportions --treated 0.56 --control 0.4 --alpha 0.025 --sided 1 --power 0.8
#   --cluster-size 40 --cluster-cv 0.3 --icc 0.04
max_participants: 960

clusters:
  by: site
  factors:  # the practices' own characteristics, which are kept in balance
    list_size: {from: [8000]}
    setting: {}
allocation: {method: minimisation, p: 0.9}
sites:
  P01: {characteristics: {list_size: 4200, setting: rural}}
  P02: {characteristics: {list_size: 11800, setting: urban}}
  P03: {characteristics: {list_size: 6500, setting: urban}}
  P04: {characteristics: {list_size: 9100, setting: rural}}
  P05: {characteristics: {list_size: 13400, setting: urban}}
  P06: {characteristics: {list_size: 5300, setting: urban}}
  P07: {characteristics: {list_size: 7700, setting: rural}}
  P08: {characteristics: {list_size: 15200, setting: urban}}
  P09: {characteristics: {list_size: 3900, setting: urban}}
  P10: {characteristics: {list_size: 10300, setting: rural}}
  P11: {characteristics: {list_size: 8800, setting: urban}}
  P12: {characteristics: {list_size: 6100, setting: urban}}
  P13: {characteristics: {list_size: 4300, setting: rural}}
  P14: {characteristics: {list_size: 11900, setting: urban}}
  P15: {characteristics: {list_size: 6600, setting: urban}}
  P16: {characteristics: {list_size: 9200, setting: rural}}
  P17: {characteristics: {list_size: 13500, setting: urban}}
  P18: {characteristics: {list_size: 5400, setting: urban}}
  P19: {characteristics: {list_size: 7800, setting: rural}}
  P20: {characteristics: {list_size: 15300, setting: urban}}
  P21: {characteristics: {list_size: 4000, setting: urban}}
  P22: {characteristics: {list_size: 10400, setting: rural}}
  P23: {characteristics: {list_size: 8900, setting: urban}}
  P24: {characteristics: {list_size: 6200, setting: urban}}

baseline:
  systolic: {type: number, label: systolic pressure at entry, unit: mmHg, range: [60, 260]}

endpoints:
  controlled: {type: binary, better: higher, window: 26w, tolerance: 4w, label: blood pressure controlled at 6 months}
  pressure: {type: number, better: lower, window: 26w, tolerance: 4w, label: systolic pressure at 6 months, unit: mmHg}

rules:
  efficacy:
    kind: group_sequential
    endpoint: controlled
    treated: review
    control: usual care
    test: clustered
    looks: [480, 960]
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}
    notify: [dsmb]

analyses:  # each allows for the clusters
  primary: {kind: logistic, endpoint: controlled, treated: review, control: usual care, adjust_for: [systolic]}
  pressure: {kind: ancova, endpoint: pressure, treated: review, control: usual care, adjust_for: [systolic]}
