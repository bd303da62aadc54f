name: ldp
title: LDP follows OSPF
minutes: 45
kind: scenario
answer: topology.yaml
dataplane: kernel
editable: {links: [metric]}
checks:
  - name: red
    flows: {name: red, path: [{{ plan.red | join(", ") }}], loss: 1%}
    hint: &only Its path must be the only shortest one. Where two paths tie, the routers use both.
  - name: green
    flows: {name: green, path: [{{ plan.green | join(", ") }}], loss: 1%}
    hint: *only
  - name: blue
    flows: {name: blue, path: [{{ plan.blue | join(", ") }}], loss: 1%}
    hint: *only
