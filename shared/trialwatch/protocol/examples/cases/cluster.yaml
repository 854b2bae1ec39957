# Made-up counts. With sites of one size and arms of as many sites, t is that of R's t.test on the sites' rates.

a difference that rests on one practice is no benefit, though the pooled z is 3.3:
  rule: efficacy
  given:
    review:
      - {site: P01, outcomes: {controlled: 58/60}}
      - {site: P02, outcomes: {controlled: 26/60}}
      - {site: P03, outcomes: {controlled: 22/60}}
      - {site: P04, outcomes: {controlled: 26/60}}
    usual care:
      - {site: P05, outcomes: {controlled: 24/60}}
      - {site: P06, outcomes: {controlled: 20/60}}
      - {site: P07, outcomes: {controlled: 28/60}}
      - {site: P08, outcomes: {controlled: 24/60}}
  expect: {verdict: continue, look: 1, t: 1.0534}

a difference that every practice shows is:
  rule: efficacy
  given:
    review:
      - {site: P01, outcomes: {controlled: 46/60}}
      - {site: P02, outcomes: {controlled: 42/60}}
      - {site: P03, outcomes: {controlled: 50/60}}
      - {site: P04, outcomes: {controlled: 46/60}}
    usual care:
      - {site: P05, outcomes: {controlled: 24/60}}
      - {site: P06, outcomes: {controlled: 20/60}}
      - {site: P07, outcomes: {controlled: 28/60}}
      - {site: P08, outcomes: {controlled: 24/60}}
  expect: {verdict: benefit, look: 1, tells: [dsmb]}

three practices on an arm are too few to test:
  rule: efficacy
  given:
    review: {site: [P01, P02, P03], outcomes: {controlled: 180/240}}
    usual care: {site: [P05, P06, P07, P08], outcomes: {controlled: 96/240}}
  expect: {verdict: not_evaluable, look: 1}
