# ESCAPE's allocation, looks and enrolment target. This is our reading of a public plan, not the trial's own file.
id: escape
title: Thrombectomy against standard care for acute ischaemic stroke
signatures: always
arms: [endovascular, control]
max_participants: 500

baseline:
  age: {type: number, range: [0, 120], unit: years}
  nihss: {type: number, range: [0, 42], label: NIHSS}  # stroke severity
  sex: {type: category, levels: [female, male]}
  # CT score. The plan's lower band is both 6-7 and 5-7; we read it as 7 or less.
  aspects: {type: number, range: [0, 10], label: ASPECTS}
  occlusion: {type: category, levels: [MCA, ICA], label: site of occlusion}
  tpa: {type: binary, label: intravenous tPA}
  # Only the analyses use the rest.
  onset_to_ct: {type: number, label: time from onset to CT, unit: minutes, range: [0, null]}
  glucose: {type: number, unit: mmol/L, range: [0, 150]}
  systolic_bp: {type: number, label: systolic blood pressure, unit: mmHg, range: [0, 400]}
  atrial_fibrillation: {type: binary}
  carotid_disease: {type: binary, label: carotid disease on the side of the stroke}
  diabetes: {type: binary}
  mifunction: {type: number, label: miFUNCTION score, range: [0, null]}

endpoints:
  # The modified Rankin scale at day 90. Death (6) is final whenever it happens.
  # The plan allows 30 days either way, yet counts later scores. They are used, and raise a query.
  mrs:
    type: ordinal
    levels: [0, 1, 2, 3, 4, 5, 6]
    better: lower
    window: 90d
    tolerance: 30d
    final: [6]
    label: mRS at day 90
    level_labels: &rankin
      [no symptoms, no significant disability, slight disability, moderate disability,
       moderately severe disability, severe disability, dead]
  independent: {type: binary, from: mrs, where: {at_most: 2}, better: higher, label: mRS 0 to 2 at day 90}
  death: {type: binary, from: mrs, where: {at_least: 6}, better: lower, label: death by day 90}
  known_alive: {type: binary, label: known to be alive at day 90}  # needed only for someone who has no score
  sich: {type: binary, better: lower, label: symptomatic intracranial haemorrhage}
  ct_to_reperfusion:  # for those reperfused
    type: number
    range: [0, null]
    label: time from CT to reperfusion
    unit: minutes
  # Only the analyses use the rest. They have no windows, so that they are never overdue.
  mrs_day_5:  # or at discharge
    type: ordinal
    levels: [0, 1, 2, 3, 4, 5, 6]
    better: lower
    label: mRS at day 5
    level_labels: *rankin
  mrs_day_30: {type: ordinal, levels: [0, 1, 2, 3, 4, 5, 6], better: lower, label: mRS at day 30, level_labels: *rankin}
  nihss_day_90: {type: number, better: lower, range: [0, 42], label: NIHSS at day 90}
  barthel_day_90: {type: number, better: higher, range: [0, 100], label: Barthel index at day 90}
  nihss_0_to_2: {type: binary, from: nihss_day_90, where: {at_most: 2}, better: higher, label: NIHSS 0 to 2 at day 90}
  barthel_95_to_100:
    type: binary
    from: barthel_day_90
    where: {at_least: 95}
    better: higher
    label: Barthel index 95 to 100 at day 90
  recanalised: {type: binary, better: higher, label: recanalisation}
  device_complication: {type: binary, better: lower, label: a complication of the device}
  # Quality of life and cost do have windows, to tell who had died by each visit. The visits are ours.
  euroqol:
    {type: number, better: higher, window: 90d, tolerance: 30d, label: EuroQOL visual analogue scale, range: [0, 100]}
  utility_day_30: {type: number, scored_by: eq5d, better: higher, window: 30d, tolerance: 7d, label: utility at day 30}
  utility_day_90: {type: number, scored_by: eq5d, better: higher, window: 90d, tolerance: 30d, label: utility at day 90}
  cost: {type: number, better: lower, window: 90d, tolerance: 30d, label: hospital cost to day 90, range: [0, null]}
  rehabilitation_days:
    {type: number, better: lower, window: 90d, tolerance: 30d, label: days in rehabilitation, range: [0, 90]}

questionnaires:
  eq5d:  # This value set is MADE UP. Real ones have their own licences; put your country's here.
    label: EuroQol, by a made-up value set
    items: [mobility, self_care, usual_activities, pain, anxiety]
    levels: [1, 2, 3]
    constant: 0.05
    decrements:
      mobility: [0, 0.08, 0.3]
      self_care: [0, 0.09, 0.25]
      usual_activities: [0, 0.05, 0.15]
      pain: [0, 0.1, 0.25]
      anxiety: [0, 0.06, 0.2]

populations:
  with_tpa: {tpa: {one_of: [true]}}
  without_tpa: {tpa: {one_of: [false]}}

# The plan gives no threshold, coin or tests. Those here are ours, with age and NIHSS as numbers.
allocation:
  method: minimal_sufficient_balance
  burn_in: 40
  threshold: 0.3
  p: 0.7
  factors: {age: {}, nihss: {}, sex: {}, aspects: {above: [7]}, occlusion: {}, tpa: {}}

rules:
  # The plan speaks of 400, of 500, and of 200 treated quickly. We close at 500, or sooner once both the others are met.
  fast_reperfusion:
    kind: enrolment_target
    arm: endovascular
    when: [{endpoint: ct_to_reperfusion, where: {below: 90}}]
    at_least: 200
    min_participants: 400
    notify: [dsmb]

  # Crossing is advice to the DSMB and does not hold enrolment. The plan both mentions futility and excludes it;
  # we have none. Its formula for z is garbled, so this is the usual pooled z.
  efficacy:
    kind: group_sequential
    endpoint: independent
    treated: endovascular
    control: control
    # The plan has two interim looks but one interim bound: the look at 125 spends no alpha.
    # We read "completed follow-up" as an outcome that is known, death included, or imputed.
    safety_looks: [125]
    looks: [300, 500]
    # The printed bounds are kept although they spend less than 0.05; `trialwatch check` shows how much.
    # The plan has both "|z| reaches" and "z exceeds" the bound. We take the first, and a negative z is harm.
    boundary: {z: [2.834, 2.004], sided: 2}
    impute:  # once day 120 has passed
      mrs:
        - {value: 5, when: {known_alive: {one_of: [true]}}}
        - {value: 6}
    # The first four are what the DSMB sees after z, in the plan's order. Mortality has no bound: it is left to
    # the board's judgement. The plan's safety population is those who received the care they were allocated.
    analyses:
      - {name: shift, endpoint: mrs, test: proportional_odds, merge: [[5, 6]]}
      - {name: mortality, endpoint: death, safety: true}
      - {name: with_tpa, endpoint: independent, population: with_tpa}
      - {name: without_tpa, endpoint: independent, population: without_tpa}
      - {name: independent_exact, endpoint: independent, test: fisher}
      - {name: safety_deaths, endpoint: death, test: fisher, arms: per_protocol, observed_only: true, safety: true}
      - {name: safety_sich, endpoint: sich, test: fisher, arms: per_protocol, safety: true}
    # The last bound was derived for the binary z, but the primary analysis is ordinal. It is applied to the primary,
    # and both are shown. The plan tests proportional odds by "chi-square"; we use the likelihood ratio, at 0.05.
    final: {analysis: shift, fallback: independent_exact, assumption_level: 0.05}
    notify: [dsmb]

labels:
  arms: {endovascular: endovascular treatment, control: standard care}
  populations: {with_tpa: those given tPA, without_tpa: those not given tPA}
  rules: {fast_reperfusion: target for fast reperfusion}
  analyses:
    shift: shift in mRS
    with_tpa: independence with tPA
    without_tpa: independence without tPA
    independent_exact: independence by the exact test
    safety_deaths: observed deaths
    safety_sich: symptomatic haemorrhage
analyses:
  # The rule applies the last bound to the primary analysis. The intervals and p-values below take no account of it.
  decision: {kind: rule, rule: efficacy, title: The efficacy rule's last decision}
  primary: &primary
    kind: proportional_odds
    title: "Primary: mRS at day 90"
    <<: &mrs
      <<: &arms {treated: endovascular, control: control}
      endpoint: mrs
      merge: [[5, 6]]
      impute: &five_or_six
        - {value: 5, when: {known_alive: {one_of: [true]}}}
        - {value: 6}
    fallback: {endpoint: independent, assumption_level: 0.05}
  shift: {<<: *mrs, kind: shift, title: The shift in mRS}
  per_protocol: {<<: *primary, title: "Primary, per protocol", set: per_protocol}

  # The six sensitivity analyses. The plan names no variables for multiple imputation, and no number; these are ours.
  carried_forward:
    <<: *primary
    title: "Missing mRS: the last score, or else the worst"
    impute: [{method: carry_forward, from: [mrs, mrs_day_30, mrs_day_5]}, {method: worst}]
  worst_case: {<<: *primary, title: "Missing mRS: the worst", impute: [{method: worst}]}
  multiple_imputation:
    <<: *primary
    title: "Missing mRS: multiple imputation"
    impute: [{method: multiple, using: [age, sex, nihss, glucose, aspects, tpa, mrs_day_5, mrs_day_30]}]
    imputations: 20
  hot_deck:
    <<: *primary
    title: "Missing mRS: hot deck"
    impute: [{method: hot_deck, using: [site, age, sex, nihss, glucose, aspects, tpa]}]
  regression:
    <<: *primary
    title: "Missing mRS: regression"
    impute: [{method: regression, using: [age, sex, nihss, glucose, tpa]}]
  worst_best: {<<: *primary, title: "Missing mRS: endovascular worst, control best", impute: [{method: worst_best}]}
  # Its mirror image is ours.
  best_worst: {<<: *primary, title: "Missing mRS: endovascular best, control worst", impute: [{method: best_worst}]}

  adjusted:
    <<: *mrs
    kind: proportional_odds
    title: mRS, adjusted for the six allocation factors
    adjust_for: &factors [age, nihss, sex, aspects, occlusion, tpa]
    missing_covariates: multiple
  fully_adjusted:
    <<: *mrs
    kind: proportional_odds
    title: mRS, adjusted for seven more
    adjust_for:
      [age, nihss, sex, aspects, occlusion, tpa, onset_to_ct, glucose, atrial_fibrillation, carotid_disease, diabetes,
       systolic_bp, mifunction]
    missing_covariates: regression
  subgroups:
    <<: *mrs
    kind: proportional_odds
    title: mRS by tPA, imaging and time
    subgroups: {tpa: {}, aspects: {above: [7]}, occlusion: {}, onset_to_ct: {above: [180]}}  # that cut is ours

  # The plan allows a logistic or a log-link model. The fall-back from the second is ours.
  independent_odds: &odds
    <<: *arms
    kind: logistic
    title: "mRS 0 to 2: odds ratio"
    endpoint: independent
    impute: *five_or_six
    adjust_for: *factors
    missing_covariates: regression
  independent_risk: &risk {<<: *odds, kind: risk_ratio, title: "mRS 0 to 2: risk ratio", fallback: modified_poisson}
  death: {<<: *risk, title: Death by day 90, endpoint: death}
  # Giving the dead the worst NIHSS and Barthel scores is our reading.
  nihss: &nihss
    <<: *risk
    title: NIHSS 0 to 2, with multiple imputation
    endpoint: nihss_0_to_2
    due_with: mrs
    impute: [&dead {value: 42, when: {death: {one_of: [true]}}}, {method: multiple, using: [mrs]}]
  nihss_regression:
    <<: *nihss
    title: NIHSS 0 to 2, imputed by regression
    impute: [*dead, {method: regression, using: [age, nihss, mrs]}]
  nihss_mean: {<<: *nihss, title: "NIHSS 0 to 2, imputed by the mean", impute: [*dead, {method: mean}]}
  barthel:
    <<: *nihss
    title: Barthel index 95 to 100
    endpoint: barthel_95_to_100
    impute: [{value: 0, when: {death: {one_of: [true]}}}]
  # The methods for these three are ours.
  recanalisation: {<<: *arms, kind: chi_square, title: Recanalisation, endpoint: recanalised, fisher_below: 5}
  quality_of_life: {<<: *arms, kind: wilcoxon, title: Quality of life, endpoint: euroqol}
  cost: {<<: *arms, kind: t_test, title: Hospital cost, endpoint: cost}
  # The plan reports EuroQol unadjusted, by arm.
  euroqol: {kind: distribution, title: EuroQol visual analogue scale, endpoint: euroqol}
  utility: {kind: distribution, title: EuroQol utility, endpoint: utility_day_90, earlier: [utility_day_30]}
  # The plan asks for an economic analysis from hospital costs and quality of life, and gives no method. This is the
  # usual one within a trial. The price, the thresholds and the utility at randomisation, when few can answer, are
  # MADE UP. Nothing is discounted in 90 days, and any benefit or saving after that is not counted.
  economic:
    <<: *arms
    kind: cost_effectiveness
    title: Cost-effectiveness to day 90
    at: [30, 90]
    unit: days
    utilities: {endpoints: [utility_day_30, utility_day_90], stated_baseline: 0.1}
    costs:
      currency: CAD
      items:
        hospital: {endpoints: [cost], at: [90]}
        rehabilitation: {endpoints: [rehabilitation_days], at: [90], price: 600}
    thresholds: [50000, 100000]
    adjust_for: [age, nihss]
    impute: [{method: multiple, using: [mrs]}]
    imputations: 20

  # The plan's safety population is those who received the care they were allocated.
  safety_sich: {<<: *arms, kind: fisher, title: Symptomatic haemorrhage, endpoint: sich, set: per_protocol}
  safety_deaths: {<<: *arms, kind: fisher, title: Observed deaths, endpoint: death, set: per_protocol}
  safety_device: {<<: *arms, kind: fisher, title: Device complications, endpoint: device_complication, set: safety}
  safety_events: {kind: safety_tables, title: Adverse events by type}
  # The plan asks for predictors of haemorrhage. Which ones, and counting by the care received, are our choices.
  sich_predictors:
    <<: *arms
    kind: logistic
    title: Predictors of symptomatic haemorrhage
    endpoint: sich
    set: safety
    adjust_for: [age, nihss, aspects, tpa]
