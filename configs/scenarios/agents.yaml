description: >
  Agents at work, small enough for real packets. Calls overfill a logical path, whose agent enlarges
  it; under ALP a router in the middle borrows from an idle path. Then a link fails.
topology:
  defaults: {capacity: 1Mbps, delay: 2ms}
  routers: {A: {}, B: {}, C: {edge: false}, D: {edge: false}, E: {}}
  links:
    - {between: [A, C], capacity: 2Mbps}
    - {between: [B, C], capacity: 2Mbps}
    - {between: [C, E]}
    - {between: [C, D], capacity: 2Mbps}
    - {between: [D, E], capacity: 2Mbps}
duration: 8s
policies:
  - lsp-creation
  - {name: fbo, rejections: 1}
  - {name: alp, rejections: 1}
lsps:
  - {name: busy, from: A, to: E, bandwidth: 200kbps}
  - {name: idle, from: B, to: E, bandwidth: 800kbps}
flows:
  - {name: call-1, from: A, to: E, rate: 200kbps}
  - {name: call-2, from: A, to: E, rate: 200kbps, start: 1s}
  - {name: call-3, from: A, to: E, rate: 200kbps, start: 2s}
  - {name: call-4, from: A, to: E, rate: 200kbps, start: 3s}
  - {name: call-5, from: A, to: E, rate: 200kbps, start: 4s}
  - {name: other, from: B, to: E, rate: 100kbps}
events:
  - {at: 6s, fail: [C, E]}
