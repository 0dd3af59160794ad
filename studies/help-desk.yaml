# The log is made up: 2,000 calls to a desk that never closes, in bursts whenever something is down.
# To copy it: qstudy examples help-desk.csv > help-desk.csv
name: help-desk
description: How many agents does a log of calls ask for, and how many if its bursts are ignored?
parameters:
  agents: {from: 4, to: 11, step: 1}
  calls:
    cases:
      logged: {kind: trace, file: help-desk.csv, column: Opened, unit: minutes}
      poisson: {kind: trace, file: help-desk.csv, column: Opened, unit: minutes, max_phases: 1}
model:
  kind: queue
  arrivals: $calls
  service: {kind: samples, file: help-desk.csv, column: Handling, unit: minutes, max_phases: 3}
  servers: $agents
measures: [wait_cdf, wait_mean, utilization]
at: {x: 1}
reducers:
  staff: {kind: threshold, measure: wait_cdf, at_least: 0.9, over: agents, find: smallest}
