# A made-up trial of a drug for a chronic cough. Its 200 participants give 80% power if 60% respond against 40%.
# A smaller gain would still be worth having, so the DSMB may raise the size if the interim result is promising.
id: promising-zone
title: A made-up trial whose size may rise after its interim analysis
arms: [drug, placebo]
max_participants: 400  # at the largest size; until the size is raised, enrolment ends at 200
allocation: {method: blocks, sizes: [4, 6]}

endpoints:
  response: {type: binary, better: higher, window: 28d, tolerance: 7d}

rules:
  efficacy:
    kind: group_sequential
    endpoint: response
    treated: drug
    control: placebo
    looks: [100, 200]
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}
    resize:
      promising_zone: {at_least: 0.3, below: 0.8}  # conditional power, under the trend and at the planned size
      at_most: 400
      step: 100  # only 300 or 400, so that the new size tells sites little of the result
    notify: [dsmb]

analyses:
  primary: {kind: rule, rule: efficacy, title: Response as monitored}
