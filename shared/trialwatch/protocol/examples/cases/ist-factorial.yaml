# Made-up counts, not the trial's. The bound is from the R package rpact. Each z is the root of the chi-square from R's
# prop.test or, within strata, mantelhaen.test, with no continuity correction.

aspirin is judged on everyone, whatever heparin they had:
  rule: aspirin
  given: {aspirin: 840/2000, no aspirin: 680/2000}
  expect: {verdict: benefit, z: 5.2120, bound: 4.7841, tells: [dsmb], enrolment: open}

both doses of heparin count together, within the aspirin arms:
  rule: heparin
  given:
    aspirin + low-dose heparin: 210/500
    aspirin + medium-dose heparin: 190/500
    aspirin + no heparin: 380/1000
    no aspirin + low-dose heparin: 190/500
    no aspirin + medium-dose heparin: 180/500
    no aspirin + no heparin: 340/1000
  expect: {verdict: nothing, look: 1, z: 1.6359}

heparin can do harm while aspirin does nothing:
  rule: heparin
  given: {heparin: 640/2000, no heparin: 800/2000}
  expect: {verdict: harm, z: -5.2691, tells: [dsmb]}
