# A phase I/II immunotherapy study in non-small-cell lung cancer, after a draft statistical analysis plan.
# This is our reading of a public plan, not the trial's own file.
id: nsclc
title: Immunotherapy for non-small-cell lung cancer, escalation and expansion
signatures: always

# The plan speaks of six to eight doses. We take all eight.
doses: [0.3 mg/kg, 0.6 mg/kg, 1.2 mg/kg, 2.4 mg/kg, 3.6 mg/kg, 4.8 mg/kg, 6.0 mg/kg, 7.2 mg/kg]

baseline:
  weight: {type: number, unit: kg, range: [25, 250]}  # for the population model

endpoints:
  dlt: {type: binary, window: 21d, label: dose-limiting toxicity}  # cycle 1
  # The plan judges efficacy in escalation by biomarkers in one place and by RECIST 1.1 in another. We take RECIST.
  response: {type: binary, window: 63d, better: higher}  # placeholder: the plan gives no window
  # No rule counts these four. They are for the final analyses.
  # The change is from baseline.
  tumour_change: {type: number, label: best change in tumour size, unit: "%", better: lower, range: [-100, null]}
  first_response: {type: time_to_event, label: first response, better: shorter}
  progression: {type: time_to_event, better: longer}
  death: {type: time_to_event, better: longer}

term_lists:  # made up: paste in the terms from your own dictionary
  immune: [Pneumonitis, Immune-mediated lung disease, Myocarditis, Colitis, Anaphylactic reaction]

rules:
  dose:
    # The plan names BOIN12, but escalates on toxicity alone. Utility matters only in expansion and for the OBD.
    # Its MTD is isotonic in the text and a posterior mean in its code. The text binds, on all the data.
    kind: boin
    toxicity: dlt
    efficacy: response  # a pending response is left out, and never delays escalation
    # The boundaries are 0.236 and 0.358 in the text, and 0.235 and 0.365 in its code. We compute them from the
    # target and do not round, so 4 of 11 de-escalates.
    target: 0.30

    # The toxicity stop names no dose and no minimum size, and its limit is not the target. We read it as BOIN's
    # elimination, in both parts, with no minimum. The trial stops if dose 1 goes.
    toxicity_limit: 0.33
    toxicity_cutoff: 0.95
    min_to_eliminate: 1

    # The plan's code escalates only from three participants. We let titration escalate on one, after the full
    # window. When it ends, or reaches dose 8, two more join at that dose and BOIN takes over from the plan's "3+3".
    start_dose: 1
    titration:
      ends_at_grade: 2
      unrelated: [unrelated, not related]  # placeholder: the plan has no scale of relatedness

    # The plan allows cohorts of 3 to 6 and gives no rule. It is 3 until the committee uses `set_cohort_size`.
    # Interims are "every 3 participants" in one place and every cohort in another. We look after every cohort.
    cohort_size: 3
    max_cohort_size: 6
    max_participants: 60

    expansion:
      # The plan gives escalation no end, and its 24 + 45 exceeds 60. We end it at 24, or from 15 if the sponsor
      # uses `expand`. Expansion has what is left of the 60, up to 45.
      after: 24
      earliest: 15
      max_participants: 45
      # If the MTD is dose 1 or 2, or a dose closes, the tried and open doses that are left go on. If none is, the
      # rule stops. The plan does not restrict the OBD; we take it from these doses, at or below the final MTD.
      doses_below_mtd: 2
      # "At least 12 each" is read as counting expansion only. With three doses and 36 places, only the order adapts.
      min_per_dose: 12
      # Randomisation has no formula in the plan. It is in proportion to Pr(best utility), refreshed at each look.
      look_every: 6
      # The plan assumes that response rises with dose, yet updates each dose alone. The posteriors are independent.
      toxicity_prior: [1, 1]
      efficacy_prior: [0.5, 0.5]
      toxicity_weight: 0.5
      # Futility is Bayesian in the text, and an observed rate below 15% in its code. The text binds, and first
      # fires at 0 of 13; the other is a flag. If BOIN points at a futile dose, escalation ends and is referred.
      futility: {limit: 0.10, cutoff: 0.90, min_evaluable: 9, flag_below: 0.15}

    # The Safety Review Committee, here in the dsmb role, recommends. The sponsor decides, so each choice of dose
    # holds enrolment until the sponsor resumes it.
    action: hold
    decided_by: sponsor
    notify: [dsmb, sponsor, statistician]

  # The plan has a safety review, but no halting rule beside the toxicity stop. These five are made up, after the
  # usual list. They are looser than a trial in volunteers would have, since this one aims at 30% with a DLT.
  # They apply in every cycle. An event counts as related until its cause is judged.
  related_death: &review
    kind: halting
    adverse_event: {fatal: true, related: true}
    action: hold
    hold_dosing: everyone
    decided_by: sponsor
    notify: [dsmb, sponsor, safety_monitor]
  life_threatening:
    <<: *review
    adverse_event: {grade: {at_least: 4}, related: true}
    at_least: 2
    hold_dosing: cases
  serious_at_a_dose:  # nobody new is given that dose or a higher one
    <<: *review
    adverse_event: {serious: true, related: true}
    same: organ_class
    per: dose
    at_least: 3
    scope: dose
    hold_dosing: cases
  liver:
    kind: halting
    laboratory: hys_law
    action: hold
    hold_dosing: cases
    decided_by: sponsor
    notify: [dsmb, sponsor, safety_monitor]
  immune_reaction:  # stops that participant's dosing, and nothing else
    kind: halting
    adverse_event: {term_list: immune, grade: {at_least: 2}}
    action: hold
    scope: participant
    decided_by: safety_monitor
    notify: [safety_monitor]

# The plan has a weekly update on enrolment, a weekly review of the data, and a "biweekly" safety report, which we
# read as every 14 days.
reports:
  enrolment: {kind: enrolment, every: 1w, to: [sponsor, data_manager]}
  data_review: {kind: site, every: 1w, to: [data_manager]}
  safety: {kind: safety, every: 2w, to: [dsmb, sponsor, safety_monitor]}
  monthly:  # placeholder: the plan does not say who reads its monthly PK/PD summary
    kind: analysis
    every: 30d
    to: [dsmb, sponsor, statistician]
    analyses: [exposure, exposure_toxicity, exposure_efficacy, exposure_utility,
               marker_target, marker_immune, marker_ctdna, population_pk]

labels:
  rules:
    dose: dose finding
    related_death: a related death
    life_threatening: life-threatening reactions
    serious_at_a_dose: serious reactions at one dose
    liver: Hy's law
    immune_reaction: immune reactions
analyses:
  # The plan has HPD intervals in its text and equal tails in its code. These are HPD; the rule's looks have equal tails.
  mtd: {kind: isotonic_toxicity, title: Maximum tolerated dose}
  # It asks for an interval for the probability of being best. We give the probability, and an interval for utility.
  obd: {kind: dose_utility, title: Optimal biological dose}

  # It gives the models no priors, so they are fitted by maximum likelihood. Neither chooses a dose.
  dose_toxicity:
    kind: dose_logistic
    title: Dose-toxicity model
    endpoint: dlt
    amounts: [0.3, 0.6, 1.2, 2.4, 3.6, 4.8, 6.0, 7.2]
    unit: mg/kg
    reference: 2.4  # placeholder: the plan gives no reference dose
  dose_response:
    kind: dose_emax  # kept between 0 and 1, which the plan's formula is not
    title: Dose-response model
    endpoint: response
    amounts: [0.3, 0.6, 1.2, 2.4, 3.6, 4.8, 6.0, 7.2]
    unit: mg/kg

  response_rate: {kind: exact_rates, title: Objective response rate, endpoint: response}
  # Placeholder: the times at which the curves are read.
  progression_free_survival:
    {kind: kaplan_meier, title: Progression-free survival, endpoint: progression, also: [death], at: [6]}
  overall_survival: {kind: kaplan_meier, title: Overall survival, endpoint: death, at: [6]}
  response_duration:
    {kind: kaplan_meier, title: Duration of response, since: first_response, endpoint: progression, also: [death]}
  waterfall: {kind: waterfall, title: Change in tumour size, endpoint: tumour_change, lines: [-30, 20]}  # RECIST 1.1
  # Placeholder: the plan does not say when exposure ends. We take treatment to go on until progression.
  adverse_events: {kind: adverse_events, title: Adverse events, exposure_ends_with: [progression, death]}
  safety_review: {kind: safety_tables, title: Tables for the safety review}

  # Exposure in cycle 1, updated with each cohort. Ctrough is the next cycle's pre-dose value, and time above the
  # threshold sums the sampling intervals that end above it, as the plan's code does.
  exposure:
    kind: pharmacokinetics
    title: Pharmacokinetics
    at_looks: true
    analyte: drug  # placeholder, as are the biomarkers' names: write the laboratory's own
    unit: ng/mL
    threshold: 10  # the plan's example
    min_span: 6d  # placeholder for "enough samples": the profile has reached its 168 h sample
    dosing:
      amounts: [0.3, 0.6, 1.2, 2.4, 3.6, 4.8, 6.0, 7.2]
      unit: mg/kg
      every: 21d
      route: infusion  # placeholder, as is its length
      over: 30min
  # The AUC is over the whole 21 days. To the last sample, it would be less in those whom a DLT kept from cycle 2.
  exposure_toxicity:
    kind: exposure_response
    title: Exposure and toxicity
    at_looks: true
    pharmacokinetics: exposure
    measure: auc_interval
    endpoint: dlt
  exposure_efficacy:
    kind: exposure_response
    title: Exposure and response
    at_looks: true
    pharmacokinetics: exposure
    measure: auc_interval
    endpoint: response
    model: emax  # the plan allows this or logistic
  # The plan gives this utility no role, and its AUC of 100 no units. It is advice, and 100 is in h·ng/mL.
  exposure_utility:
    kind: exposure_utility
    title: Exposure-adjusted utility
    at_looks: true
    pharmacokinetics: exposure
    measure: auc_interval
    toxicity: dlt
    efficacy: response
    reference: 100

  # The plan's day 1 is the day of the dose, so its days 2, 8 and 15 are 1, 7 and 14 days after it.
  marker_target: {kind: biomarker, title: Target engagement, at_looks: true, analyte: free target, at: [1d, 7d, 14d]}
  marker_immune: {kind: biomarker, title: Immune activation, at_looks: true, analyte: immune marker, at: [7d, 14d]}
  marker_ctdna:
    kind: biomarker
    title: Circulating tumour DNA
    at_looks: true
    analyte: ctDNA
    at: [14d, 35d, 56d]  # day 15 of cycles 1 to 3
    change: percent

  # The plan's population model. It gives no equations, so this is the usual quasi-steady-state form. It is fitted
  # when the analyses are asked for, and not with each cohort. Doses are per kilogram, and so are volumes.
  population_model:
    kind: population_pk
    title: Population pharmacokinetics
    pharmacokinetics: exposure
    model: two_compartment
    elimination: target_mediated
    # A small trial's drug levels seldom identify the target's kinetics. These values are MADE UP: take yours from
    # preclinical work. kss is in ng/mL, and the rates are per hour.
    fixed: {kss: 1, kint: 0.04, kdeg: 0.05}
    # Placeholders: the plan does not say which parameters vary, or name the covariates.
    random: [cl, v1]
    effects: [{parameter: cl, covariate: weight, reference: 70}]
    error: proportional
  # The three exposure analyses again, with each participant's AUC as that model predicts it.
  predicted_toxicity:
    <<: &predicted {pharmacokinetics: exposure, predicted_by: population_model, measure: auc_interval}
    kind: exposure_response
    title: Predicted exposure and toxicity
    endpoint: dlt
  predicted_efficacy:
    {<<: *predicted, kind: exposure_response, title: Predicted exposure and response, endpoint: response, model: emax}
  predicted_utility:
    <<: *predicted
    kind: exposure_utility
    title: Utility adjusted for predicted exposure
    toxicity: dlt
    efficacy: response
    reference: 100
  # The same data, for `trialwatch fit-pk` or another program.
  population_pk:
    {kind: nonmem, title: Data set for population modelling, pharmacokinetics: exposure, covariates: [weight]}
