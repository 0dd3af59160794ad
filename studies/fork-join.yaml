# Table 1 of Koole, "On the Power Series Algorithm". At rate 1 the slower queue is overloaded.
name: fork-join
description: How many jobs are unfinished when each needs a task done at two queues?
parameters:
  rate: [0.1, 0.5, 0.75, 0.9, 1]
model:
  kind: fork_join
  arrivals: {kind: poisson, rate: $rate}
  queues:
    slow: {service: {kind: exponential, rate: 1}}
    fast: {service: {kind: exponential, rate: 2}}
measures: [p_empty, jobs_mean, sojourn_mean]
