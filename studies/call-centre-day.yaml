# Times are minutes from 8:00. The roster has one shape, which is scaled by the agents at its peak.
name: call-centre-day
description: How many agents at the peak answer 80% of the calls within 20 seconds, all day long?
parameters:
  agents: {from: 90, to: 110, step: 1}
model:
  kind: queue
  arrivals:
    kind: poisson
    rate: 25
    profile:
      times: [0, 60, 120, 180, 240, 300, 360, 420, 480, 540]
      values: [0.35, 0.7, 1, 0.95, 0.7, 0.75, 0.9, 0.8, 0.55, 0.3]
  service: {kind: exponential, mean: 4}
  patience: {kind: exponential, mean: 3}
  servers:
    times: [0, 60, 120, 240, 360, 480, 540]
    values:
      - ceil(0.4 * $agents)
      - ceil(0.72 * $agents)
      - $agents
      - ceil(0.8 * $agents)
      - ceil(0.9 * $agents)
      - ceil(0.62 * $agents)
      - ceil(0.38 * $agents)
measures: [transient_service_level, transient_total_mean]
at:
  time: {from: 15, to: 585, step: 30}
  x: [1/3]
reducers:
  fewest:
    kind: optimum
    minimize: $agents
    subject_to: [{measure: transient_service_level, at_least: 0.8}]
