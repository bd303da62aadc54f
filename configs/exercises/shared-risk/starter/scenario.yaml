# Add `exclude`, `include`, `via` or `protect` to the flow, and change nothing else.
name: shared-risk
topology:
  name: four-ways
  routers:
    A: {position: [0, 1.5]}
    P: {position: [2, 3], edge: false}
    Q: {position: [2, 2], edge: false}
    R: {position: [2, 1], edge: false}
    S: {position: [2, 0], edge: false}
    Z: {position: [4, 1.5]}
  links:
    - {between: [A, {{ ways[0] }}], metric: 1, delay: 2ms, colors: [{{ colour }}]}
    - {between: [{{ ways[0] }}, Z], metric: 1, delay: 2ms, colors: [{{ colour }}]}
    - {between: [A, {{ ways[1] }}], metric: 2, delay: 3ms, srlg: [north, south]}
    - {between: [{{ ways[1] }}, Z], metric: 2, delay: 3ms}
    - {between: [A, {{ ways[2] }}], metric: 3, delay: 5ms, srlg: [north]}
    - {between: [{{ ways[2] }}, Z], metric: 3, delay: 5ms}
    - {between: [A, {{ ways[3] }}], metric: 4, delay: 15ms, srlg: [south]}
    - {between: [{{ ways[3] }}, Z], metric: 4, delay: 15ms}
duration: 2s
policies: [cspf]
flows:
  - {name: bank, from: A, to: Z, rate: 200kbps, payload: 200}
