# The International Stroke Trial (Lancet 1997;349:1569-81) as one factorial protocol, for replaying its public data.
# The allocation method, the rules and their looks are an illustration, not the trial's own plan.
# The data are not shipped: Sandercock, Niewada and Członkowska (2011), doi:10.7488/ds/104, under ODC-By.
id: ist-factorial
title: Aspirin and heparin in acute ischaemic stroke
signatures: always
clock: occurred

randomisations:
  aspirin:
    arms: [aspirin, no aspirin]
  heparin:
    arms: [low-dose heparin, medium-dose heparin, no heparin]
    ratio: [1, 1, 2]
    pooled: {heparin: [low-dose heparin, medium-dose heparin]}
allocation: {method: blocks, sizes: [8, 16]}

baseline:
  age: {type: number, range: [0, 120], unit: years}
  sex: {type: category, levels: [female, male]}
  consciousness: {type: category, levels: [alert, drowsy, unconscious]}

endpoints:
  early_death: {type: binary, window: 14d, better: lower, label: death within 14 days}
  early_bleed: {type: binary, window: 14d, better: lower, label: haemorrhagic stroke within 14 days}
  state:
    type: ordinal
    levels: [1, 2, 3, 4]
    better: higher
    window: 182d
    final: [1]
    label: state at six months
    level_labels: [dead, dependent, independent but not recovered, recovered]
  death: {type: binary, from: state, where: {at_most: 1}, better: lower, label: death within six months}
  independent: {type: binary, from: state, where: {at_least: 3}, better: higher, label: independence at six months}
  dead_or_dependent:
    type: binary
    from: state
    where: {at_most: 2}
    better: lower
    label: death or dependence at six months

rules:
  aspirin:
    <<: &efficacy
      kind: group_sequential
      endpoint: independent
      looks: [4000, 8000, 12000, 16000, 19285]
      boundary: {family: spending_obrien_fleming, alpha: 0.05, sided: 2}
      notify: [dsmb]
    treated: aspirin
    control: no aspirin
  heparin: {<<: *efficacy, treated: heparin, control: no heparin, strata: [aspirin]}

# The first five give the counts in the trial's report. The others are illustrations.
analyses:
  aspirin_deaths:
    <<: &aspirin {treated: aspirin, control: no aspirin}
    kind: chi_square
    title: Aspirin, death within 14 days
    endpoint: early_death
  aspirin_outcome: {<<: *aspirin, kind: chi_square, title: "Aspirin, dead or dependent", endpoint: dead_or_dependent}
  heparin_deaths:
    <<: &heparin {treated: heparin, control: no heparin}
    kind: chi_square
    title: Heparin, death within 14 days
    endpoint: early_death
  heparin_outcome: {<<: *heparin, kind: chi_square, title: "Heparin, dead or dependent", endpoint: dead_or_dependent}
  heparin_bleeds: {<<: *heparin, kind: fisher, title: "Heparin, haemorrhagic stroke", endpoint: early_bleed}
  dose:
    kind: risk_ratio
    title: Medium against low dose of heparin, haemorrhagic stroke
    treated: medium-dose heparin
    control: low-dose heparin
    endpoint: early_bleed
  interaction:
    <<: *heparin
    kind: risk_ratio
    title: Heparin, death within 14 days, with and without aspirin
    endpoint: early_death
    subgroups: {aspirin: {}}

sources:
  # An extract of the public file, with an `id` column added and RDATE written as 1991-01.
  extract:
    participant: id
    site: HOSPNUM
    enrolled_at: RDATE
    dates: "%Y-%m"
    randomisations:
      aspirin: {column: RXASP, codes: {Y: aspirin, N: no aspirin}}
      heparin:
        column: RXHEP
        # H is the pilot phase's code for the medium dose.
        codes: {N: no heparin, L: low-dose heparin, M: medium-dose heparin, H: medium-dose heparin}
    baseline:
      age: AGE
      sex: {column: SEX, codes: {F: female, M: male}}
      consciousness: {column: RCONSC, codes: {F: alert, D: drowsy, U: unconscious}}
    endpoints:
      early_death: ID14
      early_bleed: H14
      state: {column: OCCODE, missing: [0, 9]}
