description: >
  Two LSP pairs join X and Y, a fast one and a slow one, and two-way requests come in anti-phase.
  Method A deals them out in turn and strands bandwidth: neither the meeting nor the call fits.
  Method B packs them, but on the fast pair, where the call then finds no room. Method C takes all.
topology:
  name: two-ways
  defaults: {capacity: 1.2Mbps}
  routers:
    X: {position: [0, 0]}
    N: {position: [1, 0.6], edge: false}
    S: {position: [1, -0.6], edge: false}
    Y: {position: [2, 0]}
  links:
    - {between: [X, N], delay: 5ms}
    - {between: [N, Y], delay: 5ms}
    - {between: [X, S], delay: 15ms}
    - {between: [S, Y], delay: 15ms}
duration: 8s
policies: [pairs-a, pairs-b, pairs-c]
lsps:
  - {name: fast, from: X, to: Y, bandwidth: 1Mbps, back: 1Mbps, path: [X, N, Y]}
  - {name: slow, from: X, to: Y, bandwidth: 1.1Mbps, back: 1.1Mbps, path: [X, S, Y]}
flows:
  - {name: upload1, from: X, to: Y, rate: 450kbps, back: 50kbps}
  - {name: download1, from: X, to: Y, rate: 50kbps, back: 450kbps, start: 1s}
  - {name: upload2, from: X, to: Y, rate: 450kbps, back: 50kbps, start: 2s}
  - {name: download2, from: X, to: Y, rate: 50kbps, back: 450kbps, start: 3s}
  - {name: meeting, from: X, to: Y, rate: 500kbps, back: 500kbps, start: 4s}
  - {name: call, from: X, to: Y, rate: 200kbps, back: 200kbps, max_delay: 10ms, start: 5s}
