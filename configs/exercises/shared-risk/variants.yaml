# The four ways, from the shortest: the one with the colour, the one in both ducts, the right one,
# and the far one.
ways:
  - [P, Q, R, S]
  - [P, R, S, Q]
  - [Q, S, P, R]
  - [R, P, Q, S]
  - [S, Q, R, P]
  - [Q, R, S, P]
  - [R, S, P, Q]
  - [S, P, Q, R]
colour: [radio, leased, foreign]
