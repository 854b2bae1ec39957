# A made-up phase II trial of three doses against placebo. After a burn-in, newcomers go more often to the doses that
# are likelier to be the best. Placebo keeps its share, so that every comparison with it keeps its power.
id: response-adaptive
title: A made-up trial of three doses, with response-adaptive allocation
arms: [placebo, low, middle, high]
blinding: double
allocation: {method: simple, ratio: [3, 2, 2, 2]}  # for the burn-in

endpoints:
  response: {type: binary, better: higher, window: 4w, label: Response}

rules:
  weights:
    kind: response_adaptive
    endpoint: response
    burn_in: 90  # outcomes, on all arms together
    update_every: 45
    control: placebo
    control_share: 0.33
    floor: 0.08
    power: 0.5
    notify: [statistician]

  efficacy:
    kind: multi_arm
    endpoint: response
    treated: [low, middle, high]
    control: placebo
    looks: [120]  # controls
    boundary: {family: spending_obrien_fleming, alpha: 0.025, sided: 1}
    notify: [dsmb, statistician]
