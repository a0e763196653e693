# One trace through three queues in a row, each slower than the last.
slot: 10ms
unit: 1kbit
sources:
  users: {trace: bursty.txt, values: bytes}
queues:
  edge: {input: users, service: 110Mbit/s, buffer: 2Mbit}
  metro: {input: edge, service: 100Mbit/s, buffer: 10ms}
  core: {input: metro, service: 90Mbit/s, buffer: 1Mbit}
