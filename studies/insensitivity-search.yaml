# Section 4.2 of van den Hout and Blanc, "The Power-Series Algorithm for Markovian Queueing Networks",
# supposes that in a symmetric ring the mean total depends mainly on the sum of the service variances.
# Here two of the three service times have two exponential branches. The long one has probability
# $shape: a rare long branch gives a heavy tail, at the same variance.
name: insensitivity-search
description: Can the shape of the service times move the total in a ring, at an equal sum of variances?
parameters:
  load: {from: 0.3, to: 0.8, step: 0.1}
  leave: [0.2, 0.8]
  variance_a: [1.5, 2.5]
  variance_b: [1.5, 2.5]
  shape: [0.05, 0.2, 0.4]
  odds: $shape / (1 - $shape)
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1, to: {split: {a: 1/3, b: 1/3, c: 1/3}}}
  queues:
    a:
      service:
        kind: hyperexponential
        probabilities: [$shape, 1 - $shape]
        rates:
          - 1 / (1 + sqrt(($variance_a - 1) / 2 / $odds))
          - 1 / (1 - sqrt(($variance_a - 1) / 2 * $odds))
    b:
      service:
        kind: hyperexponential
        probabilities: [$shape, 1 - $shape]
        rates:
          - 1 / (1 + sqrt(($variance_b - 1) / 2 / $odds))
          - 1 / (1 - sqrt(($variance_b - 1) / 2 * $odds))
    c: {service: {kind: exponential, mean: 1}}
  routing: {kind: cycle, leave: $leave}
measures: [total_mean]
solver: {tolerance: 1e-5}
reducers:
  hypothesis:
    kind: insensitivity
    measure: total_mean
    over: [variance_a, variance_b, shape]
    group_by: $variance_a + $variance_b
    threshold: 0.01
