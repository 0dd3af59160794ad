# Times are milliseconds. No exact method gives this percentile, so it is simulated.
name: three-tier
description: Up to what load do 99% of the requests take at most 600 ms?
parameters:
  load: {from: 0.3, to: 0.8, step: 0.1}
model:
  kind: network
  load: $load
  classes:
    browse:
      arrivals: {kind: poisson, rate: 0.8}
      routing: {kind: table, next: {web: {app: 0.6}, app: {db: 0.5}}}
    buy:
      arrivals: {kind: poisson, rate: 0.2}
      routing: {kind: series, order: [web, app, db]}
  queues:
    web: {service: {kind: lognormal, mean: 5, scv: 1}, discipline: processor_sharing}
    app:
      service:
        by_class:
          browse: {kind: lognormal, mean: 20, scv: 1.5}
          buy: {kind: lognormal, mean: 60, scv: 1}
      servers: 2
      discipline: processor_sharing
    db:
      service:
        by_class:
          browse: {kind: exponential, mean: 10}
          buy: {kind: exponential, mean: 30}
      discipline: processor_sharing
measures: [sojourn_quantile, class_sojourn_mean]
at: {q: [0.99]}
solver: {tolerance: 0.02}
reducers:
  limit: {kind: threshold, measure: sojourn_quantile, at_most: 600, over: load}
