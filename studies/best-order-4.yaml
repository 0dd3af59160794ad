name: best-order-4
description: In which order should four stations of different speed and variability stand?
parameters:
  load: {from: 0.1, to: 0.95, step: 0.05}
  order: {permutations: [cut, drill, paint, pack]}
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1}
  queues:
    cut: {service: {kind: erlang, stages: 2, mean: 1}}
    drill: {service: {kind: exponential, mean: 0.9}}
    paint: {service: {kind: hyperexponential, mean: 0.7, scv: 2}}
    pack: {service: {kind: erlang, stages: 2, mean: 0.6}}
  routing: {kind: series, order: $order}
measures: [total_mean, sojourn_mean]
solver: {tolerance: 1e-5}
reducers:
  best: {kind: optimal_order, over: order, minimize: total_mean}
  changes: {kind: crossover, over: order, along: load, minimize: total_mean}
  heuristics: {kind: compare, measure: total_mean, over: order}
