# Made-up data. Each expected value is worked out from the protocol's wording, or by the sum shown beside it.

a death pauses the trial, whatever its cause:
  rule: grave_event
  given:
    placebo: {ids: A, adverse_events: {term: Road accident, organ_class: Injuries, grade: 5, serious: true, relation: unrelated}}
  expect: {verdict: triggered, participants: [A], tells: [safety_monitor, dsmb], enrolment: hold}

so does a serious event whose cause nobody has judged:
  rule: grave_event
  given:
    active: {ids: A, adverse_events: &fall {term: Fall, organ_class: Injuries, grade: 2, serious: true, criteria: [hospitalisation]}}
  expect: {verdict: triggered, participants: [A], enrolment: hold}

an unrelated one does not:
  rule: grave_event
  given:
    active: {adverse_events: {<<: *fall, relation: unrelated}}
  expect: {verdict: nothing, enrolment: open}

a listed allergy does, even if it is mild:
  rule: grave_event
  given:
    active: {ids: A, adverse_events: {term: Angioedema, organ_class: Skin, grade: 1, relation: unrelated}}
  expect: {verdict: triggered, participants: [A], enrolment: hold}

two severe reactions in 20 are a tenth:
  rule: severe_related
  given:
    - placebo: {n: 18}
    - active: {ids: [A, B], adverse_events: &rash {term: Rash, organ_class: Skin, grade: 3, relation: possible}}
  expect: {verdict: triggered, participants: [A, B], enrolment: hold}

two in 21 are not, and hold only their own dosing:
  rule: own_dosing
  given:
    - placebo: {n: 19}
    - active: {ids: [A, B], adverse_events: *rash}
  expect: {verdict: triggered, participants: [A, B], enrolment: open}

three severe events in 15 are a fifth, whatever their cause:
  rule: severe
  given:
    - placebo: {n: 12}
    - active: {ids: [A, B, C], adverse_events: {<<: *rash, relation: unrelated}}
  expect: {verdict: triggered, participants: [A, B, C], enrolment: hold}

three severe reactions of one organ class pause it, over both arms:
  rule: same_organ
  given:
    - {active: {n: 20}, placebo: {n: 20}}
    - active: {ids: [A, B], adverse_events: *rash}
      placebo: {ids: C, adverse_events: {<<: *rash, term: Itch}}
  expect: {verdict: triggered, participants: [A, B, C], enrolment: hold}

two participants at five times the limit do not pause it:
  rule: liver
  given:
    active:
      n: 2
      laboratory: &five_times
        - {analyte: ALT, value: 200, upper_limit: 40, at: 14d}
        - {analyte: BILI, value: 12, upper_limit: 21, at: 14d}
  expect: {count: 2, enrolment: open}

a third does:
  rule: liver
  given:
    active: {ids: [A, B, C], laboratory: *five_times}
  expect: {verdict: triggered, participants: [A, B, C], enrolment: hold}

one participant who meets Hy's law pauses it:
  rule: hys_law
  given:
    active:
      ids: A
      laboratory:
        - &alt {analyte: ALT, value: 120, upper_limit: 40, at: 28d}  # 3 times
        - &bilirubin {analyte: BILI, value: 42, upper_limit: 21, at: 28d}  # twice
        - {analyte: ALP, value: 239, upper_limit: 120, at: 28d}  # just under twice
  expect: {verdict: triggered, participants: [A], tells: [safety_monitor, dsmb], enrolment: hold}

with ALP at twice its limit, it is not Hy's law:
  rule: hys_law
  given:
    active: {laboratory: [*alt, *bilirubin, {analyte: ALP, value: 240, upper_limit: 120, at: 28d}]}
  expect: {verdict: nothing, enrolment: open}

# After x infections in 10, the posterior is Beta(1 + x, 14 - x). Its chance of being above 0.2 is the binomial chance of
# at most x in 14 at 0.2: 0.0440 + 0.1539 + 0.2501 + 0.2501 + 0.1720 for 4, and 0.0860 more for 5.
four infections in ten are accepted:
  rule: infections
  given:
    active:
      - {n: 4, adverse_events: &infection {term: Bronchitis, organ_class: Infections and infestations, grade: 2}}
      - {n: 6, adverse_events: {<<: *infection, grade: 1}}
  expect: {verdict: nothing, p_limit: 0.8702}

five hold the trial, and only the DSMB is told:
  rule: infections
  given:
    active: [{n: 5}, {n: 5, adverse_events: *infection}]
  expect: {verdict: harm, p_limit: 0.9561, tells: [dsmb], enrolment: hold}

# Half-way, the alpha spent is 2 (1 - Phi(2.2414 / sqrt(0.5))) = 0.001525, so the boundary is 2.963.
a large effect is reported half-way:
  rule: efficacy
  given: {active: 15/20, placebo: 5/20}
  expect: {verdict: benefit, z: 3.162, bound: 2.963, tells: [dsmb]}  # 0.5 / sqrt(0.5 * 0.5 * 2/20)

the planned effect waits for the end:
  rule: efficacy
  given:
    - {active: 11/20, placebo: 5/20}
    - {active: 11/20, placebo: 5/20}
  expect: {verdict: benefit, look: 2, z: 2.739}  # 0.3 / sqrt(0.4 * 0.6 * 2/40)
