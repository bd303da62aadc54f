name: provider
description: Four customer sites round a core of four routers.
routers:
  A: {position: [0, 1]}
  B: {position: [0, 0]}
  C: {position: [3, 1]}
  D: {position: [3, 0]}
  P: {position: [1, 1], edge: false}
  Q: {position: [2, 1], edge: false}
  R: {position: [1, 0], edge: false}
  S: {position: [2, 0], edge: false}
links:
  - {between: [A, P]}
  - {between: [B, R]}
  - {between: [C, Q]}
  - {between: [D, S]}
  - {between: [P, Q]}
  - {between: [R, S]}
  - {between: [P, R]}
  - {between: [Q, S]}
