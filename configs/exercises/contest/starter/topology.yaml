name: ring8
defaults: {capacity: 10Mbps}
routers:
  A: {position: [0, 2]}
  B: {position: [1, 3]}
  C: {position: [2, 3]}
  D: {position: [3, 2]}
  E: {position: [3, 1]}
  F: {position: [2, 0]}
  G: {position: [1, 0]}
  H: {position: [0, 1]}
links:
  - {between: [A, B]}
  - {between: [B, C]}
  - {between: [C, D]}
  - {between: [D, E]}
  - {between: [E, F]}
  - {between: [F, G]}
  - {between: [G, H]}
  - {between: [H, A]}
  - {between: [B, G], metric: 4}
  - {between: [C, F], metric: 4}
