# ESCAPE's allocation, looks and enrolment target. This is our reading of a public plan, not the trial's own file.
id: escape
title: Thrombectomy against standard care for acute ischaemic stroke
signatures: always
arms: [endovascular, control]
max_participants: 500

baseline:
  age: {type: number}
  nihss: {type: number}  # stroke severity
  sex: {type: category, levels: [female, male]}
  aspects: {type: number}  # CT score. The plan's lower band is both 6-7 and 5-7; we read it as 7 or less.
  occlusion: {type: category, levels: [MCA, ICA]}
  tpa: {type: binary}  # intravenous tPA was given

endpoints:
  # The modified Rankin scale at day 90. Death (6) is final whenever it happens.
  # The plan allows 30 days either way, yet counts later scores. They are used, and raise a query.
  mrs: {type: ordinal, levels: [0, 1, 2, 3, 4, 5, 6], better: lower, window: 90d, tolerance: 30d, final: [6]}
  independent: {type: binary, from: mrs, where: {at_most: 2}, better: higher}
  death: {type: binary, from: mrs, where: {at_least: 6}, better: lower}
  known_alive: {type: binary}  # at day 90; needed only for someone who has no score
  sich: {type: binary, better: lower}  # symptomatic intracranial haemorrhage
  ct_to_reperfusion: {type: number}  # minutes, for those reperfused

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
