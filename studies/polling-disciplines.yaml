name: polling-disciplines
description: How does the rule at a busy queue shift the waiting between it and a quiet one?
parameters:
  load: {from: 0.1, to: 0.7, step: 0.05}
  discipline:
    cases:
      exhaustive: exhaustive
      gated: gated
      three at most: {limited: 3}
      one at most: {limited: 1}
      coin toss: {bernoulli: 0.5}
model:
  kind: polling
  load: $load
  arrivals:
    - {kind: poisson, rate: 3, to: busy}
    - {kind: poisson, rate: 1, to: quiet}
  queues:
    busy:
      service: {kind: erlang, stages: 2, mean: 1}
      switchover: {kind: exponential, mean: 0.2}
      discipline: $discipline
    quiet:
      service: {kind: erlang, stages: 2, mean: 1}
      switchover: {kind: exponential, mean: 0.2}
      discipline: exhaustive
measures: [queue_wait_mean, sojourn_mean]
reducers:
  best: {kind: optimal_order, over: discipline, minimize: sojourn_mean}
