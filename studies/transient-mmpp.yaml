# Figures 1 to 5 of Le Ny and Sericola, "Transient Analysis of the BMAP/PH/1 Queue".
# Figure 1 is transient_total_tail over n and time for 20 sources, 4 stages and 20 customers.
# The others are its slice n = 0 as customers (2), stages (3) or sources (4, and 5 from empty) vary.
# Each source adds 0.034 to the load, so from 30 on the queue is overloaded.
name: transient-mmpp
description: How fast does a queue fed by many two-state sources forget where it started?
parameters:
  sources: [10, 20, 29, 30, 40]
  stages: [1, 2, 4, 6, 10]
  customers: [0, 10, 20, 30, 50]
where: >-
  ($sources == 20 and ($stages == 4 or $customers == 20))
  or ($stages == 4 and ($customers == 0 or $customers == 20))
model:
  kind: queue
  arrivals:
    kind: mmpp
    rates: [0.01, 0.04]
    switching: [[-0.04, 0.04], [0.01, -0.01]]
    copies: $sources
  service: {kind: erlang, stages: $stages, mean: 1}
  initial: {customers: $customers, arrival_phase: 0}
measures: [transient_total_tail, transient_total_mean]
at:
  time: {from: 0, to: 200, step: 2}
  n: {from: 0, to: 30, step: 1}
