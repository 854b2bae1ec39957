# The aspirin comparison of the International Stroke Trial (Lancet 1997;349:1569-81), for replaying its public data.
# The five looks are an illustration, not the trial's own monitoring plan.
# The data are not shipped: Sandercock, Niewada and Członkowska (2011), doi:10.7488/ds/104, under ODC-By.
id: ist
title: Aspirin in acute ischaemic stroke
signatures: always
clock: occurred
arms: [aspirin, no aspirin]

baseline:
  age: {type: number}
  sex: {type: category, levels: [female, male]}
  consciousness: {type: category, levels: [alert, drowsy, unconscious]}
  heparin: {type: category, levels: [none, low, medium]}

endpoints:
  early_death: {type: binary, window: 14d, better: lower}
  early_bleed: {type: binary, window: 14d, better: lower}
  # At six months: 1 dead, 2 dependent, 3 independent but not recovered, 4 recovered.
  state: {type: ordinal, levels: [1, 2, 3, 4], better: higher, window: 182d, final: [1]}
  independent: {type: binary, from: state, where: {at_least: 3}, better: higher}

rules:
  efficacy:
    kind: group_sequential
    endpoint: independent
    treated: aspirin
    control: no aspirin
    looks: [4000, 8000, 12000, 16000, 19285]
    boundary: {family: spending_obrien_fleming, alpha: 0.05, sided: 2}
    notify: [dsmb]

sources:
  # An extract of the public file, with an `id` column added and RDATE written as 1991-01.
  # Dates are months, so the rows of one month keep their order.
  extract:
    participant: id
    site: HOSPNUM
    enrolled_at: RDATE
    dates: "%Y-%m"
    arm: {column: RXASP, codes: {Y: aspirin, N: no aspirin}}
    baseline:
      age: AGE
      sex: {column: SEX, codes: {F: female, M: male}}
      consciousness: {column: RCONSC, codes: {F: alert, D: drowsy, U: unconscious}}
      heparin: {column: RXHEP, codes: {N: none, L: low, M: medium, H: medium}}  # H: the pilot phase's medium dose
    endpoints:
      early_death: ID14
      early_bleed: H14
      state: {column: OCCODE, missing: [0, 9]}
