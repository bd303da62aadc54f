name: auto-bandwidth
title: Let a reservation follow the traffic
minutes: 45
kind: scenario
answer: scenario.yaml
editable: {lsps: [auto_bandwidth]}
checks:
  - name: grows in time
    flows: {name: backup, path: [A, B, C]}
    hint: The trunk must have grown before backup arrives. It need not wait for the end of an interval.
  - name: holds through the pause
    after: grows in time
    flows: {name: mirror, path: [A, B, C]}
    hint: The trunk shrinks if a whole interval lies within the pause.
  - name: no loss
    after: holds through the pause
    flows: {name: video, loss: 1%}
    hint: Which other flow shares A-C with the video?
  - name: shrinks in time
    flows: {name: archive, admitted: true}
    hint: The trunk shrinks only after a whole interval with little traffic.
