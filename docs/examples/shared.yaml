# Two classes share a link by weight. Amounts are per slot.
sources:
  calls: {arrivals: {1: 0.7, 4: 0.3}}
  backups: {arrivals: {0: 0.8, 6: 0.2}}
links:
  uplink:
    service: 6
    by: weight # or priority, in the order written and with no weights
    classes:
      voice: {input: calls, buffer: 4, weight: 1}
      bulk: {input: backups, buffer: 20, weight: 1}
