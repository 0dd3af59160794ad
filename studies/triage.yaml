# Times are minutes. Patients are seen in turn, or urgent ones first, or even at another's expense.
name: triage
description: How many doctors keep the mean wait of urgent patients within five minutes?
parameters:
  rule:
    cases:
      in turn: fcfs
      urgent first: {priority: [urgent, standard]}
      urgent interrupt: {priority: [urgent, standard], preemptive: true}
  doctors: [3, 4, 5, 6]
model:
  kind: queue
  classes:
    urgent: {arrivals: {kind: poisson, rate: 1/50}}
    standard: {arrivals: {kind: poisson, rate: 1/12}}
  service:
    by_class:
      urgent: {kind: exponential, mean: 40}
      standard: {kind: exponential, mean: 20}
  servers: $doctors
  discipline: $rule
measures: [class_wait_mean, utilization]
solver: {tolerance: 0.03}
reducers:
  fewest:
    kind: threshold
    measure: class_wait_mean
    select: {customer_class: urgent}
    at_most: 5
    over: doctors
    find: smallest
