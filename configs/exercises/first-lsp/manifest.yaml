name: first-lsp
title: Build an LSP label by label
minutes: 30
kind: tables
answer: tables.txt
checks:
  - name: "A to D: delivery"
    probes: {from: A, to: D}
    hint: Each router needs an entry for the label that the router before it puts on.
  - name: "A to D: route and labels"
    after: "A to D: delivery"
    probes: {path: [A, B, C, D]}
    hint: &route It must follow that route, with a label on every link but perhaps the last.
  - name: "D to A: delivery"
    probes: {from: D, to: A}
    hint: An LSP is one-way, so begin again at D.
  - name: "D to A: route and labels"
    after: "D to A: delivery"
    probes: {path: [D, E, A]}
    hint: *route
