# Made-up counts, not the trial's. The bound is from the R package rpact, and each z is the root of the chi-square
# from R's prop.test, with no continuity correction.

a small difference at the first look tells nobody:
  given: {aspirin: 700/2000, no aspirin: 680/2000}
  expect: {verdict: nothing, look: 1, z: 0.6652, bound: 4.7841}

eight points at the first look show benefit:
  given: {aspirin: 840/2000, no aspirin: 680/2000}
  expect: {verdict: benefit, z: 5.2120, tells: [dsmb], enrolment: open}

no difference, however large, is tested before 4,000:
  given: {aspirin: 90/100, no aspirin: 10/100}
  expect: no_look
