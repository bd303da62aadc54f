name: grid
description: Eight routers, and one link that shortest paths avoid.
routers:
  A: {position: [0, 1]}
  B: {position: [1, 1], edge: false}
  C: {position: [2, 1], edge: false}
  D: {position: [3, 1]}
  E: {position: [0, 0], edge: false}
  F: {position: [1, 0], edge: false}
  G: {position: [2, 0], edge: false}
  H: {position: [3, 0]}
links:
  - {between: [A, B]}
  - {between: [B, C]}
  - {between: [C, D]}
  - {between: [E, F]}
  - {between: [F, G]}
  - {between: [G, H]}
  - {between: [A, E]}
  - {between: [B, F]}
  - {between: [C, G], metric: 5}
  - {between: [D, H]}
