# Figures 6 to 8 of Le Ny and Sericola, "Transient Analysis of the BMAP/PH/1 Queue".
# From 20 sources, 4 stages and 20 customers they vary customers (6), stages (7) and sources (8).
# From 30 sources on the queue is overloaded, and a busy period may never end.
name: busy-period
description: How long does it take to clear a backlog while many two-state sources keep sending?
parameters:
  sources: [10, 20, 29, 30, 40]
  stages: [1, 2, 4, 6, 10]
  customers: [1, 5, 10, 20, 30, 50]
where: >-
  ($sources == 20 and ($stages == 4 or $customers == 20))
  or ($stages == 4 and $customers == 20)
model:
  kind: queue
  arrivals:
    kind: mmpp
    rates: [0.01, 0.04]
    switching: [[-0.04, 0.04], [0.01, -0.01]]
    copies: $sources
  service: {kind: erlang, stages: $stages, mean: 1}
  initial: {customers: $customers, arrival_phase: 0}
measures: [busy_period_tail]
at:
  time: {from: 0, to: 200, step: 2}
