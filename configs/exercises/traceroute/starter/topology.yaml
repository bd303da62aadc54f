name: ladder
description: Two edge routers, and a core of six.
routers:
  A: {position: [0, 0.5]}
  B: {position: [1, 1], edge: false}
  C: {position: [2, 1], edge: false}
  D: {position: [3, 1], edge: false}
  E: {position: [4, 0.5]}
  X: {position: [1, 0], edge: false}
  Y: {position: [2, 0], edge: false}
  Z: {position: [3, 0], edge: false}
links:
  - {between: [A, B]}
  - {between: [B, C]}
  - {between: [C, D]}
  - {between: [D, E]}
  - {between: [A, X]}
  - {between: [X, Y]}
  - {between: [Y, Z]}
  - {between: [Z, E]}
  - {between: [B, X]}
  - {between: [C, Y]}
  - {between: [D, Z]}
