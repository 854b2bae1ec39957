# Made-up cohorts: a dose, then Neither, Efficacy, Toxicity or Both for each participant.
# The doses expected follow the plan's table of scores. Among 5, a dose is eliminated by 2 toxicities, or by fewer
# than 2 responses. Among 10, by 4 toxicities.

three responses stay:
  after: 3EEENN
  expect: {verdict: stay, next_dose: 3, tells: [dsmb], enrolment: open}

one toxicity de-escalates:
  after: 3TEEEE
  expect: {verdict: deescalate, next_dose: 2, admissible: [1, 2, 3, 4, 5, 6]}

two toxicities close the dose and those above it:
  after: 3NNTTE
  expect: {verdict: deescalate, next_dose: 2, admissible: [1, 2]}

a tie between untried doses goes to the higher:
  after: 3EENNN
  expect: {verdict: escalate, next_dose: 4, tied: true}

a futile dose closes alone:
  after: 3ENNNN
  expect: {next_dose: 4, admissible: [1, 2, 4, 5, 6]}

a dose closes before its cohort is assessed:
  after: 3TT(2d)(1d)(1d)
  expect: {verdict: warning, eliminated: 3, tells: [dsmb]}

the next dose waits for the whole cohort:
  after: 3EEEE(1d)
  expect: no_look

fifteen at a dose explore the next:
  after: 3EEEEE 3EEEEE 3EEEEE
  expect: {verdict: escalate, case: explore}

a toxic lowest dose stops the trial:
  after: 3TTNNN 2TTNNN 1TTNNN
  expect: {verdict: stop, next_dose: null, enrolment: hold}

twenty at a dose end the trial:
  after: 3EEEEE 3EEEEE 3EEEEE 4TTNNN 3EEEEE
  expect: {verdict: complete, mtd: 3, obd: 3, enrolment: closed}
