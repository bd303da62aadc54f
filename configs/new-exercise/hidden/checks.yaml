# `exercise export` leaves this folder out, so students cannot see or run these checks.
checks:
  - name: labels
    after: path
    probes: {path: [A, {{ via }}, D], labels: [{{ label }}, "-"]}
    hint: The first link has the label of the handout, and the second has none.
