name: shared-risk
title: Colours, shared risks and node protection
minutes: 45
kind: scenario
answer: scenario.yaml
editable: {flows: [include, exclude, via, protect]}
checks:
  - name: colours
    flows: {name: bank, exclude: [{{ colour }}]}
    hint: A loose hop moves the LSP, but its bypasses may still cross any link.
  - name: protection
    flows: {name: bank, protection: node}
    hint: A bypass is of no use if it fails together with the link. Compare the links' `srlg`.
  - name: delay
    flows: {name: bank, loss: 1%, delay: 20ms}
    hint: Add up the `delay` of the links on each way.
  - name: a cut duct
    after: protection
    events: [{at: 1s, fail: {srlg: north}}]
    flows: {name: bank, exclude: [{{ colour }}], loss: 5%, outage: 50ms}
    hint: The flow must go on after the failure, and still avoid that colour.
