# A flow is split over two routes, which meet again before the last queue.
slot: 10ms
unit: 1kbit
sources:
  users: {trace: uplink.txt, values: bytes}
queues:
  ingress: {input: users, service: 120Mbit/s, buffer: 2Mbit}
  fast: {input: east, service: 65Mbit/s, buffer: 1Mbit}
  slow: {input: west, service: 40Mbit/s, buffer: 1Mbit}
  egress: {input: join, service: 95Mbit/s, buffer: 2Mbit}
splitters:
  routes:
    input: ingress
    by: ratio # or batch, to send each slot's traffic one way
    branches: {east: 60%, west: 40%}
merges:
  join: {inputs: [fast, slow], capacity: 100Mbit/s}
