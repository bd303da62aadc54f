name: fast-reroute
title: Build a bypass tunnel
minutes: 45
kind: tables
answer: tables.txt
# With labels of their own, a student's answer must fit the given entries of A and C.
editable: {routers: [{{ editable }}]}
checks:
  - name: "link up: route and labels"
    probes: [{path: [A, B, C, D]}, {path: [A, B, C, E]}]
    hint: "While B-C works, the LSPs must stay on it: the bypass belongs after `else`."
  - name: "link down: delivery"
    probes: [{from: A, to: D, down: [B, C]}, {from: A, to: E, down: [B, C]}]
    hint: >
      B needs an `else` on both of its entries, X and Y need one for the bypass's label, and C must
      get the label that it would have got from B.
  - name: "link down: route and labels"
    after: "link down: delivery"
    probes:
      - {path: [A, B, X, Y, C, D], down: [B, C]}
      - {path: [A, B, X, Y, C, E], down: [B, C]}
    hint: It must follow that route, with a label on every link but perhaps the last.
