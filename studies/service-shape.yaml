# The BMAP/G/1 queue of Lucantoni, "New Results on the Single Server Queue with a Batch Markovian Arrival Process".
# The gamma and lognormal times have the same mean and variance, and differ only in shape.
name: service-shape
description: How much does the shape of the service time matter when arrivals are bursty?
parameters:
  shape:
    cases:
      deterministic: {kind: deterministic, value: 1}
      gamma: {kind: gamma, mean: 1, scv: 2}
      lognormal: {kind: lognormal, mean: 1, scv: 2}
  load: {from: 0.1, to: 0.9, step: 0.1}
model:
  kind: queue
  load: $load
  arrivals: {kind: mmpp, rate: 1, scv: 4, correlation: 0.3}
  service: $shape
measures: [wait_mean, p_no_delay, wait_cdf, wait_quantile, total_tail]
at:
  x: [0, 0.5, 1, 2, 5, 10, 20, 50, 100, 200]
  q: [0.5, 0.9, 0.99, 0.999]
  n: [1, 5, 20, 50]
