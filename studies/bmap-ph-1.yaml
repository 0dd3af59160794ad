# Tables 1 to 3 of van den Hout and Blanc, "The Power-Series Algorithm Extended to the BMAP/PH/1 Queue".
# Table 1 is load 0.7 with moderate variability, table 2 load 0.9 with moderate, table 3 load 0.9 with high.
# Add `--set solver.method=psa` to use the paper's own method.
name: bmap-ph-1
description: What do batches and correlation do to a queue with hyperexponential service?
parameters:
  stream:
    cases:
      renewal:
        kind: renewal
        interarrival: {kind: hyperexponential, mean: 1, scv: $variability.scv}
      batches:
        kind: renewal
        interarrival: {kind: hyperexponential, mean: 1, scv: $variability.scv}
        batch: [1/4, 1/4, 1/4, 1/4]
      correlated:
        {kind: mmpp, rate: 1, scv: $variability.scv, correlation: $variability.correlation}
  variability:
    cases:
      moderate: {scv: 2, correlation: 0.125}
      high: {scv: 4, correlation: 0.15}
  load: [0.7, 0.9]
model:
  kind: queue
  load: $load
  arrivals: $stream
  service: {kind: hyperexponential, mean: 1, scv: $variability.scv}
measures: [total_mean, total_variance, wait_mean, wait_second_moment, p_no_delay]
