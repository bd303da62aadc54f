name: concentrator
description: The network of the ARS paper, where three sources compete for link 3-9.
# The links are worked out from the routes in the paper's Tables 5 to 7. Positions are for drawing only.
defaults: {capacity: 1Mbps}
routers:
  0: {position: [0, 4]}
  1: {position: [0, 2.4]}
  2: {position: [0, 0.8]}
  3: {position: [1.6, 3.2], edge: false}
  4: {position: [1.6, 0.8], edge: false}
  5: {position: [2.7, 0], edge: false}
  6: {position: [4, 0], edge: false}
  7: {position: [5.3, 0], edge: false}
  8: {position: [6.4, 0.8], edge: false}
  9: {position: [6.4, 3.2], edge: false}
  10: {position: [8, 4]}
  11: {position: [8, 2.4]}
  12: {position: [8, 0.8]}
links:
  - {between: [0, 3]}
  - {between: [1, 3]}
  - {between: [2, 4]}
  - {between: [3, 4]}
  - {between: [3, 9], capacity: 2Mbps}
  - {between: [4, 5]}
  - {between: [5, 6]}
  - {between: [6, 7]}
  - {between: [7, 8]}
  - {between: [8, 9]}
  - {between: [8, 12]}
  - {between: [9, 10]}
  - {between: [9, 11]}
