# Made-up data with equal person-time. The splits and their efficacies are those that protocol C4591001 prints.

six cases in 32 show benefit:
  given:
    vaccine: {outcomes: {disease: {60d: 6, 60d+: 44}}}
    placebo: {outcomes: {disease: {60d: 26, 60d+: 24}}}
  expect: {verdict: benefit, vaccine_efficacy: 0.769, tells: [dsmb, statistician]}

seven go on:
  given:
    vaccine: {outcomes: {disease: {60d: 7, 60d+: 43}}}
    placebo: {outcomes: {disease: {60d: 25, 60d+: 25}}}
  expect: {verdict: continue}

fifteen are futile:
  given:
    vaccine: {outcomes: {disease: {60d: 15, 60d+: 35}}}
    placebo: {outcomes: {disease: {60d: 17, 60d+: 33}}}
  expect: {verdict: futility, vaccine_efficacy: 0.118}

cases before day 28 bring on no look:
  given:
    vaccine: {outcomes: {disease: {27d: 6, 60d+: 44}}}
    placebo: {outcomes: {disease: {27d: 26, 60d+: 24}}}
  expect: no_look
