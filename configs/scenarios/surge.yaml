description: >
  At 10 s, a flow that reserved nothing overloads link A-D. Under plain ARS the loss lasts to the
  end. With control charts, the link's chart signals and LSPs move to the way round. The traffic
  in the other direction is steady, and above the threshold too, and stays where it is.
topology:
  name: kite
  defaults: {capacity: 1Mbps}
  routers:
    A: {position: [0, 0]}
    B: {position: [1, 1], edge: false}
    C: {position: [2, 1], edge: false}
    D: {position: [3, 0]}
  links:
    - {between: [A, D]}
    - {between: [A, B]}
    - {between: [B, C]}
    - {between: [C, D]}
duration: 20s
interval: 100ms
policies: [ars, {name: ars-loop, measurement: {interval: 500ms}}]
flows:
  - {name: video, from: A, to: D, rate: 400kbps}
  - {name: voice, from: A, to: D, rate: 200kbps}
  - {name: surge, from: A, to: D, rate: 700kbps, reserve: 0, start: 10s}
  - {name: steady-1, from: D, to: A, rate: 500kbps}
  - {name: steady-2, from: D, to: A, rate: 350kbps}
