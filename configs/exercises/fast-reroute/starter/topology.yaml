name: detour
description: Two LSPs cross link B-C, and X and Y offer a way round it.
routers:
  A: {position: [0, 1]}
  B: {position: [1, 1], edge: false}
  C: {position: [2, 1], edge: false}
  D: {position: [3, 1.5]}
  E: {position: [3, 0.5]}
  X: {position: [1, 0], edge: false}
  Y: {position: [2, 0], edge: false}
links:
  - {between: [A, B]}
  - {between: [B, C]}
  - {between: [C, D]}
  - {between: [C, E]}
  - {between: [B, X]}
  - {between: [X, Y]}
  - {between: [Y, C]}
