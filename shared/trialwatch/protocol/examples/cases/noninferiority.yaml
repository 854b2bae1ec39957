# Made-up counts. The bounds are from the R package rpact, and each z is from a direct fit of the restricted rates in R.

equal rates halfway are not yet enough:
  given: {short course: 128/150, usual course: 127/150}
  expect: {verdict: continue, look: 1, z: 2.5218, bound: 2.9626}

a better rate halfway shows non-inferiority:
  given: {short course: 135/150, usual course: 125/150}
  expect: {verdict: noninferior, z: 4.0204, tells: [dsmb]}

twelve points fewer halfway is futile:
  given: {short course: 110/150, usual course: 128/150}
  expect: {verdict: futility, z: -0.4325}
