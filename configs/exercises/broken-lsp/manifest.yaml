name: broken-lsp
title: Find the fault in an LSP
minutes: 30
kind: tables
answer: tables.txt
checks:
  - name: "all eight: delivery"
    probes:
      - {from: A, to: C}
      - {from: A, to: D}
      - {from: B, to: C}
      - {from: B, to: D}
      - {from: C, to: A}
      - {from: C, to: B}
      - {from: D, to: A}
      - {from: D, to: B}
    hint: >
      The router that takes the first wrong turn may only be obeying the label that it was given.
      Whose label is that, and who put it on?
  - name: "all eight: route and labels"
    after: "all eight: delivery"
    probes:
      - path: [A, P, Q, C]
      - path: [A, P, R, S, D]
      - path: [B, R, P, Q, C]
      - path: [B, R, S, D]
      - path: [C, Q, P, A]
      - path: [C, Q, S, R, B]
      - path: [D, S, Q, P, A]
      - path: [D, S, R, B]
    hint: Each must follow its route, with a label on every link but perhaps the last.
