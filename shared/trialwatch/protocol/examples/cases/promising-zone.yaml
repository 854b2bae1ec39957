# Made-up counts. The zone runs from z = 1.130 to z = 1.813.

a weak result goes on as planned:
  given: {drug: 22/50, placebo: 20/50}
  expect: {verdict: continue, look: 1, z: 0.4052}

the low end of the zone asks for the largest size:
  given: {drug: 26/50, placebo: 20/50}
  expect: {verdict: promising, z: 1.2039, new_size: 400, tells: [dsmb]}

the high end asks for less:
  given: {drug: 28/50, placebo: 20/50}
  expect: {verdict: promising, z: 1.6013, new_size: 300}

a strong result needs no more:
  given: {drug: 31/50, placebo: 20/50}
  expect: {verdict: continue, z: 2.2004}
