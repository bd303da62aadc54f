# Change the paths, and nothing else.
name: delay
topology:
  name: three-ways
  routers:
    A: {position: [0, 1]}
    B: {position: [2, 2], edge: false}
    C: {position: [1, 0], edge: false}
    D: {position: [2, 0], edge: false}
    E: {position: [3, 0], edge: false}
    Z: {position: [4, 1]}
  links:
    - {between: [A, Z], capacity: {{ kbps.direct }}kbps, delay: {{ far.direct }}ms}
    - {between: [A, B], capacity: {{ kbps.by_b }}kbps, delay: {{ far.by_b }}ms}
    - {between: [B, Z], capacity: {{ kbps.by_b }}kbps, delay: {{ far.by_b }}ms}
    - {between: [A, C], capacity: {{ kbps.by_c }}kbps, delay: {{ far.by_c }}ms}
    - {between: [C, D], capacity: {{ kbps.by_c }}kbps, delay: {{ far.by_c }}ms}
    - {between: [D, E], capacity: {{ kbps.by_c }}kbps, delay: {{ far.by_c }}ms}
    - {between: [E, Z], capacity: {{ kbps.by_c }}kbps, delay: {{ far.by_c }}ms}
duration: 2s
policies: [static]
flows:
  - {name: voice, from: A, to: Z, rate: 80kbps, payload: 160, path: [A, Z]}
  - {name: scan, from: A, to: Z, rate: 300kbps, payload: 1400, path: [A, Z]}
