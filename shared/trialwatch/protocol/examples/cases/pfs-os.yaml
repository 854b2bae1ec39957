# Made-up data. The bounds are from the R package rpact. With d events at one time among 500, of which x are on
# chemotherapy, the log-rank z is (x - d/2) / sqrt(d (500 - d) / (4 * 499)).

progression-free survival is tested at a fifth of alpha, and counts deaths too:
  rule: pfs
  given:
    combination:
      - {n: 60, outcomes: &progresses {progression: 100d, death: 150d+}}
      - {n: 190, outcomes: &well {progression: 150d+, death: 150d+}}
    chemotherapy:
      - {n: 100, outcomes: *progresses}
      - {n: 20, outcomes: &dies {progression: 100d+, death: 100d}}
      - {n: 130, outcomes: *well}
  expect: {verdict: benefit, look: 1, z: 5.5846, bound: 3.8014, tells: [dsmb]}

overall survival falls short at its own share:
  rule: os
  given:
    combination: [{n: 64, outcomes: *dies}, {n: 186, outcomes: *well}]
    chemotherapy: [{n: 96, outcomes: *dies}, {n: 154, outcomes: *well}]
  expect: {verdict: continue, z: 3.0648, bound: 3.0896}

the same deaths are enough once progression-free survival has passed its alpha on:
  rule: os
  given:
    combination: [{n: 64, outcomes: *dies}, {n: 186, outcomes: *well}]
    chemotherapy: [{n: 96, outcomes: *dies}, {n: 20, outcomes: *progresses}, {n: 134, outcomes: *well}]
  expect: {verdict: benefit, z: 3.0648, bound: 2.9626}
