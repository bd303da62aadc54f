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
  - {between: [A, B], metric: {{ metric.AB }}}
  - {between: [A, C], metric: {{ metric.AC }}}
  - {between: [B, C], metric: {{ metric.BC }}}
  - {between: [B, D], metric: {{ metric.BD }}}
  - {between: [C, E], metric: {{ metric.CE }}}
  - {between: [D, E], metric: {{ metric.DE }}}
  - {between: [D, F], metric: {{ metric.DF }}}
  - {between: [E, F], metric: {{ metric.EF }}}
