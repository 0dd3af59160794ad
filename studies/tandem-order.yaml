# Section 4.1 of van den Hout and Blanc, "The Power-Series Algorithm for Markovian Queueing Networks".
name: tandem-order
description: Should customers visit the fast or the slow server first?
parameters:
  load: {from: 0.1, to: 0.9, count: 81}
  order: {permutations: [fast, slow]}
  slow_mean: 4
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1}
  queues:
    fast: {service: {kind: erlang, stages: 2, mean: 1}}
    slow: {service: {kind: erlang, stages: 2, mean: $slow_mean}}
  routing: {kind: series, order: $order}
measures: [total_mean, queue_mean, p_empty]
solver: {method: auto, tolerance: 1e-6}
reducers:
  best: {kind: optimal_order, over: order, minimize: total_mean}
