name: delay
title: Less delay on a longer path
minutes: 30
kind: scenario
answer: scenario.yaml
editable: {flows: [path]}
checks:
  - name: voice delay
    flows: {name: voice, loss: 1%, delay: {{ limit.voice }}ms}
    hint: A small packet is quickly sent, even on a slow link. What is left of its delay?
  - name: scan delay
    flows: {name: scan, loss: 1%, delay: {{ limit.scan }}ms}
    hint: Each router must receive all of a packet before it sends it on. Add that up, link by link.
