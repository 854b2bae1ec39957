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

# The safety review. Its halting rules are made up.
a related death stops all dosing:
  rule: related_death
  given:
    dose 1:
      {ids: A, adverse_events: {term: Myocarditis, organ_class: Cardiac, grade: 5, serious: true, relation: possible}}
  expect: {verdict: triggered, participants: [A], enrolment: hold, tells: [dsmb, sponsor, safety_monitor]}

a death from the cancer does not:
  rule: related_death
  given:
    dose 1: {adverse_events: {term: Disease progression, grade: 5, serious: true, relation: unrelated}}
  expect: {verdict: nothing, enrolment: open}

one life-threatening reaction does not pause the trial:
  rule: life_threatening
  given:
    dose 1: {adverse_events: &shock {term: Hypotension, organ_class: Vascular, grade: 4, serious: true, relation: possible}}
  expect: {verdict: nothing, enrolment: open}

a second does, at any dose, before its cause is judged:
  rule: life_threatening
  given:
    dose 1: {ids: A, adverse_events: *shock}
    dose 2: {ids: B, adverse_events: {term: Sepsis, organ_class: Infections, grade: 4, serious: true}}
  expect: {verdict: triggered, participants: [A, B], enrolment: hold}

three serious reactions of one organ class at a dose go to the committee:
  rule: serious_at_a_dose
  given:
    dose 2:
      - {ids: [A, B], adverse_events: &gut {term: Diarrhoea, organ_class: Gastrointestinal, grade: 3, serious: true}}
      - {ids: C, adverse_events: {term: Vomiting, organ_class: Gastrointestinal, grade: 3, serious: true}}
  expect: {verdict: triggered, participants: [A, B, C]}

three at different doses do not:
  rule: serious_at_a_dose
  given:
    dose 1: {adverse_events: *gut}
    dose 2: {n: 2, adverse_events: *gut}
  expect: nothing

a case of Hy's law pauses the trial:
  rule: liver
  given:
    dose 1:
      ids: A
      laboratory:
        - {analyte: ALT, times_upper_limit: 3.5, at: 14d}
        - {analyte: BILI, times_upper_limit: 2.1, at: 14d}
        - {analyte: ALP, times_upper_limit: 1.1, at: 14d}
  expect: {verdict: triggered, participants: [A], enrolment: hold}

pneumonitis in a later cycle holds one participant, and enrolment goes on:
  rule: immune_reaction
  given:
    dose 1: {ids: A, adverse_events: {term: Pneumonitis, grade: 2, at: 50d}}
  expect: {verdict: triggered, participants: [A], enrolment: open, tells: [safety_monitor]}
