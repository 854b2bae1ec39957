# The six safety rules of SELECT2 (NCT03876457), after its protocol of 4 August 2021.
# This is our reading of a public plan, not the trial's own file.
id: select2
title: Thrombectomy against medical management for stroke with a large core
arms: [thrombectomy, medical]
max_participants: 560

# Groups follow the site's reading of the scans at randomisation.
baseline:
  core_volume: {type: number}  # cc
  extracranial_ica: {type: binary}  # read as an isolated occlusion; such a participant is in a volume group too

endpoints:
  sich: {type: binary, window: 24h}  # symptomatic intracranial haemorrhage
  # The plan gives both day 90 ± 15 and days 60 to 120. We accept the wider.
  mrs: {type: ordinal, levels: [0, 1, 2, 3, 4, 5, 6], better: lower, window: 90d, tolerance: 30d, final: [6]}
  death: {type: binary, from: mrs, where: {at_least: 6}, better: lower}

populations:
  smaller_core: {core_volume: {at_most: 100}}
  large_core: {core_volume: {above: 100}}
  extracranial: {extracranial_ica: {one_of: [true]}}

# The plan counts looks by enrolment, before any outcome exists; here they count those whose window has ended.
# We read its 10% margin as absolute, and its hold as one on the whole trial.
rules:
  sich_smaller_core: &sich
    kind: bayes_safety
    endpoint: sich
    population: smaller_core
    treated: thrombectomy
    control: medical
    prior: [0.35, 0.65]
    limit: 0.35
    margin: 0.10
    cutoff: 0.95
    looks: [50, 100, 150, 200, 250]
    action: hold
    notify: [dsmb, safety_monitor]
  sich_large_core:
    <<: *sich
    population: large_core
    looks: {first: 20, every: 10}
  sich_extracranial:
    <<: *sich
    population: extracranial
    looks: {first: 20, every: 10}

  death_smaller_core: &death
    <<: *sich
    endpoint: death
    prior: [0.4, 0.6]
    limit: 0.40
  death_large_core:
    <<: *death
    population: large_core
    looks: {first: 20, every: 10}
  death_extracranial:
    <<: *death
    population: extracranial
    looks: {first: 20, every: 10}
