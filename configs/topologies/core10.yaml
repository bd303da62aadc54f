name: core10
description: Seven edge routers, each joined to two of three core routers.
# The size is that of Rahim-Amoud, Merghem-Boulahia and Gaiti; the links are this project's.
defaults: {capacity: 5Mbps, delay: 1ms}
routers:
  E1: {position: [0, 2.6]}
  E2: {position: [1.2, 4.6]}
  E3: {position: [6.8, 4.6]}
  E4: {position: [8, 2.6]}
  E5: {position: [6, -0.6]}
  E6: {position: [4, -1.2]}
  E7: {position: [2, -0.6]}
  C1: {position: [2.4, 1.2], edge: false}
  C2: {position: [4, 3.6], edge: false}
  C3: {position: [5.6, 1.2], edge: false}
links:
  - {between: [C1, C2], delay: 4ms}
  - {between: [C2, C3], delay: 4ms}
  - {between: [C1, C3], delay: 4ms}
  - {between: [E1, C1]}
  - {between: [E1, C2], metric: 3}
  - {between: [E2, C2]}
  - {between: [E2, C1], metric: 3}
  - {between: [E3, C2]}
  - {between: [E3, C3], metric: 3}
  - {between: [E4, C3]}
  - {between: [E4, C2], metric: 3}
  - {between: [E5, C3]}
  - {between: [E5, C1], metric: 3}
  - {between: [E6, C3]}
  - {between: [E6, C1], metric: 3}
  - {between: [E7, C1]}
  - {between: [E7, C3], metric: 3}
