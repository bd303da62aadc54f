description: >
  Three routes of different widths lead from A to D. Shortest paths with room put the large flow on
  the narrow route and the small one on the wide route. After a second, the optimal policy swaps
  them. Neither fits beside the other, so the small one waits on the third route.
topology:
  name: three-ways
  routers: {A: {}, B: {edge: false}, C: {edge: false}, E: {edge: false}, D: {}}
  links:
    - {between: [A, B], capacity: 1Mbps}
    - {between: [B, D], capacity: 1Mbps}
    - {between: [A, C], capacity: 1.4Mbps, metric: 2}
    - {between: [C, D], capacity: 1.4Mbps, metric: 2}
    - {between: [A, E], capacity: 700kbps, metric: 3}
    - {between: [E, D], capacity: 700kbps, metric: 3}
duration: 4s
policies: [cspf, optimal]
flows:
  - {name: large, from: A, to: D, rate: 900kbps}
  - {name: small, from: A, to: D, rate: 600kbps}
