name: segments
title: Write a segment list
minutes: 45
kind: tables
answer: tables.txt
editable: {routers: [A]}
checks:
  - name: to D
    probes: {path: [{{ to_d.path | join(", ") }}]}
    hint: A node SID takes every shortest path to its router. End each segment before two paths tie.
  - name: to H
    probes: {path: [{{ to_h.path | join(", ") }}]}
    hint: No shortest path crosses C-G. An adjacency SID works only at the two ends of its link.
