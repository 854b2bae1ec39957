# Made-up cohorts: a dose, then Neither, Efficacy, Toxicity or Both for each participant. A is an adverse event that
# ends titration, and (-?30d) is no toxicity, with the response still pending after 30 days.
# BOIN escalates at a rate of 0.236 or less, and de-escalates from 0.358. Its stop fires at 3 of 3 and at 4 of 6.

titration climbs on one participant, once the sponsor agrees:
  after: 1N 2N
  expect: {verdict: escalate, next_dose: 3, titration_size: 1, enrolment: hold, tells: [dsmb, sponsor, statistician]}

a related adverse event ends titration:
  after: 1N 2A
  expect: {verdict: stay, next_dose: 2, titration_size: 2}

a pending response delays nothing:
  after: 1N 2(-?30d)
  expect: escalate

one toxicity in three stays:
  after: 1N 2T 2NN
  expect: stay

two in three de-escalate, and close no dose:
  after: 1N 2T 2TN
  expect: {verdict: deescalate, next_dose: 1, too_toxic_from: null}

four in six close the dose:
  after: 1N 2N 3T 3NN 3TTT
  expect: {verdict: deescalate, next_dose: 2, admissible: [1, 2]}

a toxic first dose stops the trial:
  after: 1T 1NN 1TTT
  expect: {verdict: stop, enrolment: hold}

expansion opens the MTD and the two doses below it:
  after: 1N 2N 3N 4T 4EE 4TEN 4TEN 4TEN 4TEN 4TEN 4NEN
  expect: {verdict: expand, mtd: 4, open_doses: [2, 3, 4]}
