# ESCAPE's interim and final looks. This is our reading of a public plan, not the trial's own file.
id: escape
title: Thrombectomy against standard care for acute ischaemic stroke
arms: [endovascular, control]
max_participants: 500

endpoints:
  # The modified Rankin scale at day 90. Death (6) is final whenever it happens.
  mrs: {type: ordinal, levels: [0, 1, 2, 3, 4, 5, 6], better: lower, window: 90d, tolerance: 30d, final: [6]}
  independent: {type: binary, from: mrs, where: {at_most: 2}, better: higher}

rules:
  # The plan's look at 125 is for safety and spends no alpha, so it has no bound here. There is no futility bound.
  # The printed bounds are kept although they spend less than 0.05; `trialwatch check` shows how much.
  # Crossing is advice to the DSMB and does not hold enrolment.
  efficacy:
    kind: group_sequential
    endpoint: independent
    treated: endovascular
    control: control
    looks: [300, 500]
    boundary: {z: [2.834, 2.004], sided: 2}
    notify: [dsmb]
