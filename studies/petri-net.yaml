# Table 5 of Koole, "On the Power Series Algorithm". Tokens fork at t1 and join at t4.
# For 50 and 100 tokens (348,551 markings), run it with --set 'tokens=[50, 100]'.
name: petri-net
description: How many tokens keep the first transition of a fork-join net busy 90% of the time?
parameters:
  tokens: [1, 2, 3, 5, 10, 25]
model:
  kind: petri_net
  places: {P1: $tokens, P2: 0, P3: 0, P4: 0, P5: 0}
  transitions:
    t1: {in: {P1: 1}, out: {P2: 1, P3: 1}, rate: 1}
    t2: {in: {P2: 1}, out: {P4: 1}, rate: 1}
    t3: {in: {P3: 1}, out: {P5: 1}, rate: 1}
    t4: {in: {P4: 1, P5: 1}, out: {P1: 1}, rate: 1}
measures: [p_place_empty, tokens_mean, firing_rate]
reducers:
  enough:
    kind: threshold
    measure: p_place_empty
    select: {place: P1}
    at_most: 0.1
    over: tokens
    find: smallest
