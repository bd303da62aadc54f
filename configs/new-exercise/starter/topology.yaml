name: square
routers:
  A: {position: [0, 1]}
  B: {position: [1, 2], edge: false}
  C: {position: [1, 0], edge: false}
  D: {position: [2, 1]}
links:
  - {between: [A, B]}
  - {between: [B, D]}
  - {between: [A, C]}
  - {between: [C, D]}
