# SELECT2 (NCT03876457), after its protocol of 4 August 2021.
# This is our reading of a public plan, not the trial's own file.
id: select2
title: Thrombectomy against medical management for stroke with a large core
signatures: always
arms: [thrombectomy, medical]
max_participants: 560

# Groups follow the site's reading of the scans at randomisation. A core laboratory's reading does not correct it.
baseline:
  age: {type: number, label: age, unit: years, range: [0, 120]}
  nihss: {type: number, label: NIHSS, range: [0, 42]}  # stroke severity
  clot: {type: category, levels: [M1, ICA], label: site of occlusion}
  hours: {type: number, label: time from last known well to randomisation, unit: hours, range: [0, null]}
  aspects: {type: number, label: ASPECTS, range: [0, 10]}  # CT score
  core_volume: {type: number, label: core volume, unit: cc, range: [0, null]}
  target_mismatch: {type: binary}  # a ratio of at least 1.8 and a volume of at least 15 cc
  hemisphere: {type: category, levels: [left, right]}
  extracranial_ica:  # read as an isolated occlusion; such a participant is in a volume group too
    type: binary
    label: extracranial ICA occlusion
  # Only the analyses use the rest. The levels are ours.
  race: {type: category, levels: [Asian, Black, White, other]}
  hispanic: {type: binary, label: Hispanic}
  thrombolysis: {type: binary}
  imaging: {type: category, levels: [CT perfusion, MRI]}
  witnessed_onset: {type: binary}
  wake_up_stroke: {type: binary, label: wake-up stroke}
  core_lab_aspects: {type: number, label: ASPECTS by the core laboratory, range: [0, 10]}
  core_lab_volume: {type: number, label: core volume by the core laboratory, unit: cc, range: [0, null]}

endpoints:
  # Symptomatic intracranial haemorrhage. We allow the 24-hour visit 6 hours either way.
  sich: {type: binary, better: lower, window: 24h, tolerance: 6h, label: symptomatic intracranial haemorrhage}
  # The plan gives both day 90 ± 15 and days 60 to 120. We accept the wider, and query what is outside the narrower.
  mrs:
    type: ordinal
    levels: [0, 1, 2, 3, 4, 5, 6]
    better: lower
    window: 90d
    tolerance: 30d
    flag_outside: 15d
    final: [6]
    label: mRS at day 90
    level_labels: &rankin
      [no symptoms, no significant disability, slight disability, moderate disability,
       moderately severe disability, severe disability, dead]
  death: {type: binary, from: mrs, where: {at_least: 6}, better: lower, label: death by day 90}
  # The visit at day 365, which no rule waits for. Its tolerance is ours. A death by day 90 is reported here too.
  mrs_day_365:
    type: ordinal
    levels: [0, 1, 2, 3, 4, 5, 6]
    better: lower
    window: 365d
    tolerance: 30d
    final: [6]
    label: mRS at day 365
    level_labels: *rankin
  death_day_365: {type: binary, from: mrs_day_365, where: {at_least: 6}, better: lower, label: death by day 365}
  independent_day_365:
    {type: binary, from: mrs_day_365, where: {at_most: 2}, better: higher, label: mRS 0 to 2 at day 365}
  neuro_qol_day_90: &neuro_qol  # of the survivors
    {type: number, scored_by: neuro_qol, better: higher, window: 90d, tolerance: 30d, label: Neuro-QoL at day 90}
  neuro_qol_day_365: {<<: *neuro_qol, window: 365d, label: Neuro-QoL at day 365}
  # Only the analyses use the rest. They have no windows, so that they are never overdue.
  independent: {type: binary, from: mrs, where: {at_most: 2}, better: higher, label: mRS 0 to 2 at day 90}
  mrs_day_30: {type: ordinal, levels: [0, 1, 2, 3, 4, 5, 6], better: lower, label: mRS at day 30, level_labels: *rankin}
  discharged_to:
    type: ordinal
    levels: [home, rehabilitation, nursing facility, hospice or died]
    better: lower
    label: discharge destination
  days_in_hospital: {type: number, better: lower, range: [0, null]}
  stroke_death: {type: binary, better: lower, label: stroke-related death by day 90}
  worsening:  # not from sedation
    {type: binary, better: lower, label: NIHSS worse by 4 or more before discharge}
  # A procedural death, perforation, dissection, embolisation, device failure, or an injury at the access site that
  # needs surgery or transfusion. The safety tables give each by its term.
  complication: {type: binary, better: lower, label: a procedural complication}

questionnaires:
  # These items and T-scores are MADE UP. Neuro-QoL has its own licence; put your short forms and tables here.
  neuro_qol:
    label: a made-up short form, in place of Neuro-QoL's
    items: [standing, walking, stairs, errands]
    levels: [1, 2, 3, 4, 5]
    min_answered: 3
    sums:
      {4: 18, 5: 22, 6: 25, 7: 27.5, 8: 29.5, 9: 31.5, 10: 33, 11: 34.5, 12: 36, 13: 37.5, 14: 39, 15: 41, 16: 43,
       17: 45, 18: 48, 19: 52, 20: 58}

populations:
  smaller_core: {core_volume: {at_most: 100}}
  large_core: {core_volume: {above: 100}}
  extracranial: {extracranial_ica: {one_of: [true]}}
  # The plan's "early" is 0 to 6 hours in one place and 0 to 12 in another. For the rate gap we take 6.
  early_high_aspects: {aspects: {at_least: 6}, core_volume: {at_least: 50}, hours: {at_most: 6}}

  # The six cells, each added to those before it. Exactly 12 hours is in the earlier cell.
  G1A: {aspects: {at_least: 3, at_most: 5}, core_volume: {below: 50}, hours: {at_most: 12}}
  G1: &G1 {aspects: {at_least: 3, at_most: 5}, core_volume: {below: 50}, hours: {at_most: 24}}
  G2: &G2 {aspects: {at_least: 6, at_most: 10}, core_volume: {at_least: 50}, hours: {at_most: 24}}
  G1_G2A:
    - *G1
    - {aspects: {at_least: 6, at_most: 10}, core_volume: {at_least: 50}, hours: {at_most: 12}}
  G1_G2:
    - *G1
    - *G2
  G1_G2_G3A:
    - *G1
    - *G2
    - {aspects: {at_least: 3, at_most: 5}, core_volume: {at_least: 50}, hours: {at_most: 12}}
  eligible:
    - *G1
    - *G2
    - {aspects: {at_least: 3, at_most: 5}, core_volume: {at_least: 50}, hours: {at_most: 24}}

eligibility: eligible  # of the plan's conditions, those that the cells express
activate_sites: true

# The plan gives no weights and leaves the measure of imbalance open: we take equal weights and the variance.
# Its bands of time leave gaps, so we round down to whole hours.
allocation:
  method: minimisation
  p: 0.9
  factors:
    age: {from: [60, 70, 80]}
    nihss: {from: [10, 16, 21]}
    site: {}
    clot: {}
    hours: {from: [9, 17]}
    core_volume: {from: [50], above: [100]}
    target_mismatch: {}
    hemisphere: {}

clocks:
  serious_event: 24h  # the plan counts this from the event in one place, and from awareness in another; we use awareness
  dsmb_review: 182d  # six-monthly; the plan's outer limit of 12 months is then never reached unannounced

rules:
  # The bounds hold only for these looks and the plan's expected shares of the cells. Looks use observed outcomes,
  # and someone enrolled who fits no cell counts in `all` only. Where the plan is silent or at odds with itself:
  # - It ranks the raw scale, which would make benefit negative. Here a positive z favours thrombectomy.
  # - Its variance ignores ties, on a scale of seven levels. We correct for them.
  # - It prints the futility bound with no sign.
  # - Its text relaxes futility after selection, and its appendix has one theta. We keep the bound and recompute theta.
  # - It selects by likelihood ratio in one place and by z in another. We take z.
  # - It gives no last bound for a subgroup. We use that of the whole trial.
  primary:
    kind: enrichment
    endpoint: mrs
    treated: thrombectomy
    control: medical
    subgroups: [G1A, G1, G1_G2A, G1_G2, G1_G2_G3A]
    looks: [200, 380, 560]
    efficacy: 2.604
    futility: -1.897
    final: 2.772
    alpha: 0.025
    power: 0.9
    notify: [dsmb]

  # The plan gives mortality as an example, and 20% with no scale. We take any death by day 90, and 20 points.
  # It sets no minimum size. Without one, the first few deaths would often fire the rule by chance.
  mortality_gap:
    kind: rate_gap
    endpoint: death
    population: early_high_aspects
    higher: medical
    lower: thrombectomy
    gap: 0.20
    min_per_arm: 10
    action: hold
    further_cases: notify  # once it has met, the DSMB decides whether to pause again
    scope: population
    notify: [dsmb]

  # The plan counts safety looks by enrolment, before any outcome exists; here they count those whose window has ended.
  # We read its 10% margin as absolute, and its hold as one on the whole trial.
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

labels:
  arms: {medical: medical management}
  populations:
    smaller_core: those with a core up to 100 cc
    large_core: those with a core above 100 cc
    extracranial: those with an extracranial occlusion
    early_high_aspects: those randomised early with a high ASPECTS
    G1A: Group 1A
    G1: Group 1
    G2: Group 2
    G1_G2A: Groups 1 and 2A
    G1_G2: Groups 1 and 2
    G1_G2_G3A: Groups 1, 2 and 3A
  rules:
    primary: efficacy
    mortality_gap: gap in mortality
    sich_smaller_core: haemorrhage, core up to 100 cc
    sich_large_core: haemorrhage, core above 100 cc
    sich_extracranial: haemorrhage, extracranial occlusion
    death_smaller_core: death, core up to 100 cc
    death_large_core: death, core above 100 cc
    death_extracranial: death, extracranial occlusion
# Only the primary analysis allows for the looks and for the selection of a subgroup. The others count everyone.
# The plan's subgroups by reperfusion exist only after treatment and in one arm, and are not declared.
analyses:
  primary: {kind: rule, rule: primary, title: "Primary: the enrichment design's last decision"}
  ranks:
    kind: wilcoxon
    title: mRS at day 90
    <<: &imputed
      <<: &arms {treated: thrombectomy, control: medical}
      endpoint: mrs
      # The plan says "baseline features and earlier mRS scores", and gives no number of imputations.
      impute: [{method: multiple, using: [age, nihss, clot, hours, aspects, core_volume, mrs_day_30]}]
      imputations: 20
      small_sites: {fewer_than: 5}  # the plan merges them by region; list those under `regions`
  shift: {<<: *arms, kind: shift, title: The shift in observed mRS, endpoint: mrs}
  # The plan calls four of these continuous, yet stratifies by them. We stratify by the bands of the allocation,
  # and keep the numbers in regressions.
  stratified:
    <<: *imputed
    kind: cmh
    title: mRS, stratified by the allocation factors
    strata: &factors
      age: {from: [60, 70, 80]}
      nihss: {from: [10, 16, 21]}
      site: {}
      clot: {}
      hours: {from: [9, 17]}
      core_volume: {from: [50], above: [100]}
      target_mismatch: {}
      hemisphere: {}
  independent: &odds
    <<: *imputed
    kind: logistic
    title: mRS 0 to 2, adjusted
    endpoint: independent
    adjust_for: [age, nihss, site, clot, hours, core_volume, target_mismatch, hemisphere]
    missing_covariates: multiple
    set_aside_uniform_levels: true  # our choice; among many sites, some will have no events
  death: {<<: *imputed, kind: chi_square, title: Death by day 90, endpoint: death, fisher_below: 5}
  death_adjusted: {<<: *odds, title: "Death by day 90, adjusted", endpoint: death}
  sich: {<<: *arms, kind: chi_square, title: Symptomatic haemorrhage, endpoint: sich, fisher_below: 5}
  sich_adjusted: {<<: *odds, title: "Symptomatic haemorrhage, adjusted", endpoint: sich, impute: []}
  worsening: {<<: *arms, kind: chi_square, title: Neurological worsening, endpoint: worsening, fisher_below: 5}
  worsening_adjusted: {<<: *odds, title: "Neurological worsening, adjusted", endpoint: worsening, impute: []}
  stroke_death: {<<: *arms, kind: chi_square, title: Stroke-related death, endpoint: stroke_death, fisher_below: 5}
  complications: {<<: *arms, kind: fisher, title: Procedural complications, endpoint: complication, set: safety}
  adverse_events: {kind: safety_tables, title: Adverse events}
  discharge: {<<: *arms, kind: chi_square, title: Discharge destination, endpoint: discharged_to}
  stay: {<<: *arms, kind: wilcoxon, title: Days in hospital, endpoint: days_in_hospital}
  subgroups:
    <<: *imputed
    kind: wilcoxon
    title: mRS by subgroup and by site
    subgroups:
      <<: *factors
      race: {}
      hispanic: {}
      thrombolysis: {}
      imaging: {}
      witnessed_onset: {}
      wake_up_stroke: {}
      extracranial_ica: {}
  core_laboratory:
    <<: *imputed
    kind: wilcoxon
    title: mRS by the core laboratory's readings
    subgroups: {core_lab_aspects: {from: [6]}, core_lab_volume: {from: [50], above: [100]}}
  # The methods for day 365 are ours, after those for day 90. Nothing is imputed but an earlier death.
  one_year: &one_year
    <<: *arms
    kind: wilcoxon
    title: mRS at day 365
    endpoint: mrs_day_365
    impute: [{value: 6, when: {death: {one_of: [true]}}}]
  one_year_shift: {<<: *one_year, kind: shift, title: The shift in mRS at day 365}
  one_year_independent: {<<: *one_year, kind: chi_square, title: mRS 0 to 2 at day 365, endpoint: independent_day_365}
  one_year_death: {<<: *one_year, kind: chi_square, title: Death by day 365, endpoint: death_day_365}
  # Only survivors answer, so read these beside the deaths. The visits and the adjusted model are ours.
  neuro_qol:
    kind: distribution
    title: Neuro-QoL
    endpoint: neuro_qol_day_365
    earlier: [neuro_qol_day_90]
    later_deaths: death_day_365
  neuro_qol_adjusted:
    <<: *arms
    kind: ancova
    title: Neuro-QoL at day 90 in survivors, adjusted
    endpoint: neuro_qol_day_90
    adjust_for: [age, nihss, core_volume]
  # The plan does not say which profile is to do better by 15 points. We take Group 1.
  discordant_treated:
    <<: *imputed
    kind: chi_square
    title: "mRS 0 to 2 after thrombectomy: Group 1 against Group 2"
    endpoint: independent
    within_arm: thrombectomy
    treated: G1
    control: G2
    margin: 0.15
  discordant_odds:
    <<: *imputed
    kind: logistic
    title: The same, as an odds ratio
    endpoint: independent
    within_arm: thrombectomy
    treated: G1
    control: G2
  discordant_effect:
    <<: *imputed
    kind: logistic
    title: "mRS 0 to 2: the effect in Groups 1 and 2"
    endpoint: independent
    population: G1_G2
    subgroups: {profile: {populations: [G1, G2]}}

# Screening logs and crossovers are reviewed every six months, and the DSMB meets as often. The recipients are ours.
reports:
  sites: {kind: site, every: 26w, to: [site, sponsor]}
  safety: {kind: safety, every: 26w, to: [dsmb], by_arm: true}

# The trial keeps its data in REDCap. Its dictionary is not public, so every field and code here is ours.
sources:
  redcap:
    format: redcap
    time_zone: America/Chicago
    missing: [UNK, NASK]
    participant: record_id
    enrolled_at: rand_time
    withdrawn_at: withdrawal_date
    arm: {column: rand_arm, codes: {1: thrombectomy, 2: medical}}
    baseline:  # age, nihss and aspects have their own names there
      clot: {column: occlusion, codes: {1: M1, 2: ICA}}
      hours: lkw_hours
      core_volume: core_cc
      target_mismatch: mismatch
      hemisphere: {column: side, codes: {1: left, 2: right}}
      extracranial_ica: occlusion_also___1
    endpoints:
      sich: {column: sich_24h, date: scan_time}
      mrs: {column: mrs_score, date: mrs_date}
    adverse_events:
      form: adverse_event
      term: ae_term
      occurred_at: ae_onset
      aware_at: ae_aware
      serious: ae_serious
      grade: ae_grade
