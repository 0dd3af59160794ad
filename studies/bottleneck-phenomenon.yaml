# The nine queues of Suresh and Whitt, "The Heavy-Traffic Bottleneck Phenomenon in Open Queueing Networks".
name: bottleneck-phenomenon
description: Do eight exponential stations shield a bottleneck from the variability of the arrivals?
parameters:
  scv: [0.25, 0.5, 1, 2, 4, 8]
model:
  kind: network
  arrivals: {kind: renewal, interarrival: {kind: fit, mean: 1, scv: $scv}}
  queues:
    q1: {service: {kind: exponential, mean: 0.6}}
    q2: {service: {kind: exponential, mean: 0.6}}
    q3: {service: {kind: exponential, mean: 0.6}}
    q4: {service: {kind: exponential, mean: 0.6}}
    q5: {service: {kind: exponential, mean: 0.6}}
    q6: {service: {kind: exponential, mean: 0.6}}
    q7: {service: {kind: exponential, mean: 0.6}}
    q8: {service: {kind: exponential, mean: 0.6}}
    bottleneck: {service: {kind: exponential, mean: 0.9}}
  routing: {kind: series, order: [q1, q2, q3, q4, q5, q6, q7, q8, bottleneck]}
measures: [queue_wait_mean, sojourn_mean]
solver: {tolerance: 1e-4}
reducers:
  two_moments: {kind: compare, measure: queue_wait_mean, select: {queue: bottleneck}}
