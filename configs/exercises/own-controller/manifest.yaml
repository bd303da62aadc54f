name: own-controller
title: Write the controller
minutes: 45
kind: controller
answer: app.py
checks:
  - name: "A to D: delivery"
    probes: {from: A, to: D}
    hint: Each switch needs a rule for the label that the switch before it puts on.
  - name: "A to D: route and labels"
    after: "A to D: delivery"
    probes: {path: [A, B, C, D]}
    hint: &route It must follow that route, with a label on every link but perhaps the last.
  - name: "D to A: delivery"
    probes: {from: D, to: A}
    hint: An LSP is one-way, so add the one back to `LSPS`.
  - name: "D to A: route and labels"
    after: "D to A: delivery"
    probes: {path: [D, E, A]}
    hint: *route
