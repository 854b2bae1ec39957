id: phase-2
title: A simulated single-arm trial
arms: [drug]
max_participants: 25
endpoints:
  response: {type: binary, better: higher}
rules:
  activity:
    kind: fleming
    endpoint: response
    looks: [15, 25]
    null_rate: 0.2
    alpha: 0.05
    action: hold
    notify: [dsmb]
