name: congestion
title: Route round congestion
minutes: 30
kind: scenario
answer: scenario.yaml
editable: {flows: [path]}
checks:
  - name: capacity
    flows: {admitted: true}
    links: {reserved: 100%}
    hint: Add up the rates on each link, and count the flows that start in mid-network too.
  - name: loss
    flows: {loss: 1%}
    hint: Some link on that path is offered more than it holds. Which flows share it?
