# With exponential service, equal rates would be best. Here the stations differ in variability.
name: capacity-assignment
description: How should three stations in series share a fixed total service rate?
parameters:
  first_rate: {from: 1.4, to: 2.4, step: 0.1}
  second_rate: {from: 1.4, to: 2.4, step: 0.1}
  total_rate: 5.4
  third_rate: $total_rate - $first_rate - $second_rate
where: $third_rate > 1.35
model:
  kind: network
  arrivals: {kind: poisson, rate: 1}
  queues:
    first: {service: {kind: erlang, stages: 2, mean: 1 / $first_rate}}
    second: {service: {kind: hyperexponential, mean: 1 / $second_rate, scv: 3}}
    third: {service: {kind: exponential, rate: $third_rate}}
  routing: {kind: series, order: [first, second, third]}
measures: [sojourn_mean, queue_mean]
reducers:
  best: {kind: optimum, minimize: sojourn_mean}
  small_first_buffer:
    kind: optimum
    minimize: sojourn_mean
    subject_to: [{measure: queue_mean, select: {queue: first}, at_most: 1}]
