# Change the path of gold, and nothing else.
name: rsvp
topology:
  name: chain
  defaults: {capacity: 2Mbps}
  routers:
    A: {position: [0, 1]}
    B: {position: [1, 1]}
    C: {position: [2, 1]}
    D: {position: [3, 1]}
    E: {position: [4, 1]}
    X: {position: [1.5, 0], edge: false}
    Y: {position: [2.5, 0], edge: false}
    Z: {position: [3.5, 0], edge: false}
  links:
    - {between: [A, B]}
    - {between: [B, C]}
    - {between: [C, D]}
    - {between: [D, E]}
    - {between: [B, X], capacity: 900kbps, delay: 10ms}
    - {between: [X, C], capacity: 900kbps, delay: 10ms}
    - {between: [C, Y], capacity: 900kbps, delay: 10ms}
    - {between: [Y, D], capacity: 900kbps, delay: 10ms}
    - {between: [D, Z], capacity: 900kbps, delay: 10ms}
    - {between: [Z, E], capacity: 900kbps, delay: 10ms}
duration: 2s
policies: [{name: cspf, signalling: rsvp, preemption: P}]
lsps:
  - {name: gold, from: A, to: E, bandwidth: 800kbps, priority: 5, path: [{{ fault.path | join(", ") }}]}
flows:
  - {name: bank, from: A, to: E, rate: 100kbps, payload: 300, priority: 5, lsp: gold}
  - {name: {{ names[0] }}, from: B, to: C, rate: 200kbps, reserve: {{ fault.rates[0] }}kbps, priority: 2, start: 1s}
  - {name: {{ names[1] }}, from: C, to: D, rate: 200kbps, reserve: {{ fault.rates[1] }}kbps, priority: 2, start: 1s}
  - {name: {{ names[2] }}, from: D, to: E, rate: 200kbps, reserve: {{ fault.rates[2] }}kbps, priority: 2, start: 1s}
