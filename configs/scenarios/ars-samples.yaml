description: >
  The three sample networks of Oliveira, Ravetti and Mateus (section 4), side by side. Each has one
  source for each of its routes, and no two fit on one link. All but the last stop after 3 s, and
  adaptive MPLS then brings that one back to the shortest route.
# The paper gives only the routes' differences in hops: 4; 1 and 2; and 1. These are the smallest
# networks that have them. The rates, delays and times are this project's choices.
topology:
  name: ars-samples
  defaults: {capacity: 1Mbps, delay: 10ms}
  routers:
    S1: {position: [0, 5]}
    a1: {position: [1, 6], edge: false}
    b1: {position: [2.3, 6], edge: false}
    c1: {position: [3.7, 6], edge: false}
    d1: {position: [5, 6], edge: false}
    T1: {position: [6, 5]}
    S2: {position: [0, 3]}
    a2: {position: [3, 4], edge: false}
    b2: {position: [2, 2.2], edge: false}
    c2: {position: [4, 2.2], edge: false}
    T2: {position: [6, 3]}
    S3: {position: [0, 0]}
    a3: {position: [3, 1], edge: false}
    T3: {position: [6, 0]}
  links:
    - {between: [S1, T1]}
    - {between: [S1, a1]}
    - {between: [a1, b1]}
    - {between: [b1, c1]}
    - {between: [c1, d1]}
    - {between: [d1, T1]}
    - {between: [S2, T2]}
    - {between: [S2, a2]}
    - {between: [a2, T2]}
    - {between: [S2, b2]}
    - {between: [b2, c2]}
    - {between: [c2, T2]}
    - {between: [S3, T3]}
    - {between: [S3, a3]}
    - {between: [a3, T3]}
duration: 9s
policies:
  - {name: ip, label: ospf}
  - {name: cspf, label: mpls}
  - {name: ampls, measurement: {interval: 500ms}}
flows:
  - {name: brief-1, from: S1, to: T1, rate: 600kbps, stop: 3s}
  - {name: lasting-1, from: S1, to: T1, rate: 600kbps}
  - {name: brief-2a, from: S2, to: T2, rate: 600kbps, stop: 3s}
  - {name: brief-2b, from: S2, to: T2, rate: 600kbps, stop: 3s}
  - {name: lasting-2, from: S2, to: T2, rate: 600kbps}
  - {name: brief-3, from: S3, to: T3, rate: 600kbps, stop: 3s}
  - {name: lasting-3, from: S3, to: T3, rate: 600kbps}
