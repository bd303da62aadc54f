# See docs/instructors/writing-exercises.md. A value in double braces comes from variants.yaml.
name: example
title: Build an LSP round a square
minutes: 20
kind: tables
answer: tables.txt
checks:
  - name: delivery
    probes: {from: A, to: D}
    hint: Each router needs an entry for the label that the router before it puts on.
  - name: path
    after: delivery
    probes: {path: [A, {{ via }}, D]}
    hint: The LSP must pass {{ via }}.
