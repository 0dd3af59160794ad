# A job enters the line only when a finished one frees its card. The press can make 1 job an hour.
name: conwip
description: How few cards keep a line at 90% of its bottleneck's rate?
parameters:
  cards: {from: 1, to: 20, step: 1}
model:
  kind: network
  population: $cards
  queues:
    press: {service: {kind: erlang, stages: 2, mean: 1}}
    weld: {service: {kind: hyperexponential, mean: 0.8, scv: 3}}
    paint: {service: {kind: erlang, stages: 3, mean: 1.7}, servers: 2}
  routing: {kind: series, order: [press, weld, paint]}
measures: [throughput, sojourn_mean, queue_mean]
reducers:
  fewest:
    kind: threshold
    measure: throughput
    select: {queue: paint}
    at_least: 0.9
    over: cards
    find: smallest
