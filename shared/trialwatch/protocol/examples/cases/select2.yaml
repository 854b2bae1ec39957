# Made-up counts. The probabilities were found with mpmath, and each z with the R package ASSISTant.
# A list counts those at each level of the mRS, from 0 to 6.

benefit in everyone at the first look:
  rule: primary
  given:
    thrombectomy: [1, 11, 16, 18, 24, 8, 26]
    medical: [3, 2, 3, 11, 21, 11, 45]
  expect: {verdict: benefit, population: all, z: 4.0796, tells: [dsmb]}

# `in` puts a group in as few other populations as it can, so each line here is one cell.
futility in everyone selects the best subgroup:
  rule: primary
  given:
    thrombectomy in G1A: [1, 1, 2, 5, 3, 1, 2]
    thrombectomy in G1_G2A: [0, 1, 2, 1, 2, 2, 4]
    thrombectomy in G1_G2: [2, 2, 0, 2, 1, 0, 4]
    thrombectomy in G1_G2_G3A: [1, 1, 4, 4, 5, 7, 24]
    thrombectomy in eligible: [0, 1, 0, 3, 4, 1, 7]
    medical in G1A: [1, 1, 1, 0, 2, 3, 10]
    medical in G1_G2A: [0, 2, 0, 4, 2, 1, 2]
    medical in G1_G2: [0, 0, 1, 2, 3, 0, 1]
    medical in G1_G2_G3A: [1, 3, 2, 10, 6, 8, 19]
    medical in eligible: [0, 1, 1, 3, 2, 4, 4]
  expect: {verdict: enrich, population: G1A, z: 2.5506, z_futility: 1.6015}

haemorrhage that passes both steps holds the trial:
  rule: sich_smaller_core
  given: {thrombectomy: 24/50, medical: 11/52}
  expect: {verdict: harm, p_limit: 0.9682, p_excess: 0.9646, tells: [dsmb, safety_monitor], enrolment: hold}

one more among the controls, and the second step fails:
  rule: sich_smaller_core
  given: {thrombectomy: 24/50, medical: 12/52}
  expect: {verdict: nothing, p_limit: 0.9682, p_excess: 0.9434}

large cores are first looked at with 20 treated:
  rule: sich_large_core
  given: {thrombectomy: 11/20, medical: 4/21}
  expect: {verdict: harm, p_limit: 0.9618, p_excess: 0.9593}

so are extracranial occlusions:
  rule: sich_extracranial
  given: {thrombectomy: 11/20, medical: 4/21}
  expect: {verdict: harm, p_excess: 0.9593}

with one more among their controls, the trial goes on:
  rule: sich_extracranial
  given: {thrombectomy: 11/20, medical: 5/21}
  expect: {verdict: continue, p_excess: 0.9178}

deaths with smaller cores:
  rule: death_smaller_core
  given: {thrombectomy: 26/50, medical: 14/54}
  expect: {verdict: harm, p_limit: 0.9546, p_excess: 0.9544}

deaths with large cores:
  rule: death_large_core
  given: {thrombectomy: 12/20, medical: 3/16}
  expect: {verdict: harm, p_limit: 0.9611, p_excess: 0.9741}

deaths with extracranial occlusions:
  rule: death_extracranial
  given: {thrombectomy: 12/20, medical: 3/16}
  expect: {verdict: harm, p_limit: 0.9611, p_excess: 0.9741}

an excess of deaths is not enough without a high rate:
  rule: death_extracranial
  given: {thrombectomy: 11/20, medical: 3/16}
  expect: {verdict: continue, p_limit: 0.9060, p_excess: 0.9500}

a gap of exactly 20 points does not fire:
  rule: mortality_gap
  given: {medical: 8/10, thrombectomy: 6/10}
  expect: nothing

a wider gap pauses that group alone:
  rule: mortality_gap
  given: {medical: 9/10, thrombectomy: 6/10}
  expect: {verdict: triggered, gap: 0.3, enrolment: open, paused: [early_high_aspects]}
