# Made-up data.

one arm is futile and the others go on:
  rule: primary
  given:
    low dose: {outcomes: {recovered: 17/50}}
    high dose: {outcomes: {recovered: 24/50}}
    combination: {outcomes: {recovered: 29/50}}
    usual care: {outcomes: {recovered: 40/100}}
  expect:
    verdict: arm_futility
    verdicts: {low dose: futility, high dose: continue, combination: continue}
    tells: [dsmb, statistician]
    enrolment: open

every arm is futile:
  rule: primary
  given:
    low dose: {outcomes: {recovered: 17/50}}
    high dose: {outcomes: {recovered: 18/50}}
    combination: {outcomes: {recovered: 19/50}}
    usual care: {outcomes: {recovered: 40/100}}
  expect: {verdict: futility}
