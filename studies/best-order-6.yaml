name: best-order-6
description: Which of the 720 orders of six stations is best at high load?
parameters:
  load: 0.9
  order: {permutations: [cut, drill, weld, paint, test, pack]}
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1}
  queues:
    cut: {service: {kind: erlang, stages: 2, mean: 1}}
    drill: {service: {kind: exponential, mean: 0.9}}
    weld: {service: {kind: erlang, stages: 3, mean: 0.8}}
    paint: {service: {kind: hyperexponential, mean: 0.7, scv: 2}}
    test: {service: {kind: hyperexponential, mean: 0.5, scv: 4}}
    pack: {service: {kind: erlang, stages: 2, mean: 0.6}}
  routing: {kind: series, order: $order}
measures: [total_mean, sojourn_mean]
solver: {tolerance: 1e-4}
reducers:
  best: {kind: optimal_order, over: order, minimize: total_mean}
  heuristics: {kind: compare, measure: total_mean, over: order}
