name: rsvp
title: Read RSVP-TE in a capture
minutes: 45
kind: scenario
answer: scenario.yaml
editable: {lsps: [path]}
checks:
  - name: gold stays up
    messages:
      - {kind: Resv, lsp: gold, to: A}
      - {kind: PathErr, lsp: gold, most: 0}
    flows: {name: bank, loss: 1%}
    hint: The PathErr names the router that sent it. Gold must avoid its next link after that router.
  - name: delay
    after: gold stays up
    flows: {name: bank, loss: 1%, delay: 50ms}
    hint: Each detour costs 20 ms. Take only the one that gold needs.
