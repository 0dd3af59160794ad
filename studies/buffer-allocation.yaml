# A machine's capacity counts the part in it, so it is one more than the buffer before it.
name: buffer-allocation
description: Where should eight buffer places go in a line whose third machine breaks down?
parameters:
  buffers: {allocations: {total: 8, among: [b1, b2, b3]}}
model:
  kind: network
  arrivals: {kind: saturated}
  queues:
    saw: {service: {kind: erlang, stages: 2, mean: 1}}
    drill:
      service: {kind: erlang, stages: 2, mean: 1}
      capacity: $buffers.b1 + 1
      when_full: block
    mill:
      service: {kind: erlang, stages: 2, mean: 0.9}
      breakdowns: {up: {kind: exponential, mean: 40}, down: {kind: exponential, mean: 5}}
      capacity: $buffers.b2 + 1
      when_full: block
    pack:
      service: {kind: erlang, stages: 2, mean: 0.8}
      capacity: $buffers.b3 + 1
      when_full: block
  routing: {kind: series, order: [saw, drill, mill, pack]}
measures: [throughput, p_blocked, queue_mean]
reducers:
  best: {kind: optimum, maximize: throughput, select: {queue: pack}}
