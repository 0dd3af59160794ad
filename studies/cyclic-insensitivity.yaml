# Section 4.2 of van den Hout and Blanc, "The Power-Series Algorithm for Markovian Queueing Networks".
name: cyclic-insensitivity
description: In a ring of three queues at load 0.9, does it matter where the service variance sits?
parameters:
  variances:
    cases:
      "1, 1, 1": {a: 1, b: 1, c: 1}
      "2, 0.5, 0.5": {a: 2, b: 0.5, c: 0.5}
      "1.5, 1, 0.5": {a: 1.5, b: 1, c: 0.5}
      "0.5, 1, 1.5": {a: 0.5, b: 1, c: 1.5}
model:
  kind: network
  arrivals:
    - {kind: poisson, rate: 0.09, to: a}
    - {kind: poisson, rate: 0.09, to: b}
    - {kind: poisson, rate: 0.09, to: c}
    - {kind: poisson, rate: 0.09, to: {fork: [a, b, c]}}
  queues:
    a: {service: {kind: fit, mean: 1, scv: $variances.a}}
    b: {service: {kind: fit, mean: 1, scv: $variances.b}}
    c: {service: {kind: fit, mean: 1, scv: $variances.c}}
  routing: {kind: cycle, leave: 0.2}
measures: [total_mean, queue_mean, p_empty]
solver: {tolerance: 1e-4}
reducers:
  total: {kind: insensitivity, measure: total_mean, over: variances, threshold: 0.01}
  per_queue: {kind: insensitivity, measure: queue_mean, over: variances, threshold: 0.01}
