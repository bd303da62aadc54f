# Change the metrics, and nothing else.
name: hexagon
routers:
  A: {position: [0, 1]}
  B: {position: [1, 2]}
  C: {position: [1, 0]}
  D: {position: [2, 2], edge: false}
  E: {position: [2, 0]}
  F: {position: [3, 1]}
links:
  - {between: [A, B], metric: 10}
  - {between: [A, C], metric: 10}
  - {between: [B, C], metric: 10}
  - {between: [B, D], metric: 10}
  - {between: [C, E], metric: 10}
  - {between: [D, E], metric: 10}
  - {between: [D, F], metric: 10}
  - {between: [E, F], metric: 10}
