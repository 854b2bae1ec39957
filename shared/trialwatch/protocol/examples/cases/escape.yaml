# Made-up counts. Each z is the root of the chi-square from R's prop.test, with no continuity correction.

the look at 125 tests nothing, however large the difference:
  rule: efficacy
  given: {endovascular: 50/63, control: 10/62}
  expect: {verdict: continue, look: 1, z: null, tells: [dsmb]}

crossing 2.834 is advice, and holds nobody:
  rule: efficacy
  given: {endovascular: 80/150, control: 45/150}
  expect: {verdict: benefit, z: 4.0988, bound: 2.834, tells: [dsmb], enrolment: open}

a z of 2.5 is not enough at the interim look:
  rule: efficacy
  given: {endovascular: 66/150, control: 45/150}
  expect: {verdict: continue, z: 2.5112}

a negative z is harm:
  rule: efficacy
  given: {endovascular: 45/150, control: 80/150}
  expect: {verdict: harm, z: -4.0988}

200 treated quickly close enrolment once there are 400:
  rule: fast_reperfusion
  given:
    endovascular: {n: 200, outcomes: {ct_to_reperfusion: 89}, followed: 1d}
    control: {n: 200, followed: 1d}
  expect: {verdict: triggered, enrolment: closed}

90 minutes is not quick:
  rule: fast_reperfusion
  given:
    endovascular: {n: 200, outcomes: {ct_to_reperfusion: 90}, followed: 1d}
    control: {n: 200, followed: 1d}
  expect: {verdict: nothing, count: 0, enrolment: open}
