name: ladder15
description: Eight core routers in a ladder, and seven edge routers that each hang from one of them.
# The size and the capacity are those of Marzo and others; the links are this project's.
defaults: {capacity: 166Mbps, delay: 1ms}
routers:
  E1: {position: [0, 4.5]}
  E2: {position: [0, -1.5]}
  E3: {position: [3, 4.5]}
  E4: {position: [3, -1.5]}
  E5: {position: [6, 4.5]}
  E6: {position: [6, -1.5]}
  E7: {position: [9, 4.5]}
  C1: {position: [0, 2.75], edge: false}
  C2: {position: [0, 0.25], edge: false}
  C3: {position: [3, 2.75], edge: false}
  C4: {position: [3, 0.25], edge: false}
  C5: {position: [6, 2.75], edge: false}
  C6: {position: [6, 0.25], edge: false}
  C7: {position: [9, 2.75], edge: false}
  C8: {position: [9, 0.25], edge: false}
links:
  - {between: [C1, C2]}
  - {between: [C3, C4]}
  - {between: [C5, C6]}
  - {between: [C7, C8]}
  - {between: [C1, C3]}
  - {between: [C2, C4]}
  - {between: [C3, C5]}
  - {between: [C4, C6]}
  - {between: [C5, C7]}
  - {between: [C6, C8]}
  - {between: [E1, C1]}
  - {between: [E2, C2]}
  - {between: [E3, C3]}
  - {between: [E4, C4]}
  - {between: [E5, C5]}
  - {between: [E6, C6]}
  - {between: [E7, C7]}
