name: cspf
topology:
  name: kite
  routers:
    A: {position: [0, 1]}
    B: {position: [1.5, 2], edge: false}
    C: {position: [1, 0], edge: false}
    D: {position: [2, 0], edge: false}
    E: {position: [3, 1]}
  links:
    - {between: [A, E], capacity: 500kbps, metric: 5}
    - {between: [A, B], capacity: 1Mbps}
    - {between: [B, E], capacity: 1Mbps}
    - {between: [A, C], capacity: 1.5Mbps}
    - {between: [C, D], capacity: 1.5Mbps}
    - {between: [D, E], capacity: 1.5Mbps}
duration: 5s
policies: [policy.py]
flows:
  - {name: first, from: A, to: E, rate: 450kbps}
  - {name: second, from: A, to: E, rate: 800kbps}
  - {name: return, from: E, to: A, rate: 900kbps}
  - {name: exact, from: A, to: E, rate: 700kbps}
  - {name: third, from: A, to: E, rate: 500kbps}
  - {name: narrow, from: A, to: E, rate: 300kbps}
  - {name: last, from: A, to: E, rate: 300kbps}
