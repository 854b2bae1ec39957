# Made-up data, with a far larger effect than the trial had.

both drugs together delay recurrence:
  rule: recurrence
  given:
    Lev: [{n: 95, outcomes: &recurs {recurrence: 300d, death: 400d+}}, {n: 205, outcomes: &well {recurrence: 400d+, death: 400d+}}]
    Lev+5FU: [{n: 40, outcomes: *recurs}, {n: 260, outcomes: *well}]
    Obs: [{n: 100, outcomes: *recurs}, {n: 200, outcomes: *well}]
  expect: {verdicts: {Lev: continue, Lev+5FU: benefit}, tells: [dsmb]}

both drugs together prolong life:
  rule: survival
  given:
    Lev: [{n: 95, outcomes: &dies {recurrence: 300d+, death: 300d}}, {n: 205, outcomes: *well}]
    Lev+5FU: [{n: 40, outcomes: *dies}, {n: 260, outcomes: *well}]
    Obs: [{n: 100, outcomes: *dies}, {n: 200, outcomes: *well}]
  expect: {verdicts: {Lev: continue, Lev+5FU: benefit}, tells: [dsmb]}
