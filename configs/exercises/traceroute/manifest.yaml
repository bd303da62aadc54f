name: traceroute
title: TTL and traceroute
minutes: 45
kind: tables
answer: tables.txt
checks:
  - name: "A to E"
    probes: {path: [{{ there | join(", ") }}]}
    hint: Under `--ttl uniform`, traceroute shows each router and the label with which it was reached.
  - name: "E to A"
    probes: {path: [{{ back | join(", ") }}]}
    hint: Ping works, but are its replies on the planned route? Run traceroute from h-E.
