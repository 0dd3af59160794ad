name: load-balancing
description: How much is gained by sending jobs to three servers in turn rather than at random?
parameters:
  load: {from: 0.1, to: 0.9, step: 0.05}
  scv: [0.5, 1, 2]
  policy:
    cases:
      random: {split: {a: 1/3, b: 1/3, c: 1/3}}
      round_robin: {round_robin: [a, b, c]}
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1, to: $policy}
  queues:
    a: {service: {kind: fit, mean: 1, scv: $scv}}
    b: {service: {kind: fit, mean: 1, scv: $scv}}
    c: {service: {kind: fit, mean: 1, scv: $scv}}
measures: [sojourn_mean]
reducers:
  best: {kind: optimal_order, over: policy, minimize: sojourn_mean}
  largest_load: {kind: threshold, measure: sojourn_mean, over: load, at_most: 3}
  heuristics: {kind: compare, measure: sojourn_mean, over: policy}
