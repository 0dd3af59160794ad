# Table 3 of Koole, "On the Power Series Algorithm". Its column for K = 50 is right; its "actual
# values" are off from rate 0.5 on. At rate 3 both servers are overloaded.
name: shortest-queue
description: How full are a slow and a fast queue when customers join the shorter?
parameters:
  rate: [0.1, 0.5, 1, 1.5, 2, 3]
model:
  kind: shortest_queue
  arrivals: {kind: poisson, rate: $rate}
  queues:
    slow: {service: {kind: exponential, rate: 1}}
    fast: {service: {kind: exponential, rate: 2}}
measures: [p_empty, total_mean, queue_mean]
