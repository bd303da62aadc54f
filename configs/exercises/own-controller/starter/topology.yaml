name: detour
description: Two edge routers, joined by a long way round and a short one.
routers:
  A: {position: [0, 1]}
  B: {position: [1, 2], edge: false}
  C: {position: [2, 2], edge: false}
  D: {position: [3, 1]}
  E: {position: [1.5, 0], edge: false}
links:
  - {between: [A, B]}
  - {between: [B, C]}
  - {between: [C, D]}
  - {between: [D, E]}
  - {between: [E, A]}
