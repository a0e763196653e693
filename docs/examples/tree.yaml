# Two access queues feed a root whose service varies. Amounts are per slot.
sources:
  north: {arrivals: {0: 0.5, 2: 0.3, 5: 0.2}}
  south: {arrivals: [0, 1, 1, 4]}
queues:
  left: {input: north, service: 3, buffer: 10}
  right: {input: south, service: 2, buffer: 10}
  root: {input: both, service: {3: 0.5, 5: 0.5}, buffer: 8}
merges:
  both: {inputs: [left, right]}
