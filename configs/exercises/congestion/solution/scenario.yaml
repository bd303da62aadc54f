# Change the paths, and nothing else.
name: congestion
topology:
  name: fish
  defaults: {capacity: 1Mbps, queue: 20}
  routers:
    A: {position: [0, 2]}
    B: {position: [0, 0]}
    C: {position: [1, 1], edge: false}
    D: {position: [2, 0]}
    E: {position: [3, 0]}
    F: {position: [4, 1]}
  links:
    - {between: [A, C], capacity: 2Mbps}
    - {between: [B, C], capacity: 2Mbps}
    - {between: [C, F]}
    - {between: [C, D]}
    - {between: [D, E]}
    - {between: [E, F]}
duration: 3s
policies: [static]
flows:
  - {name: video, from: A, to: F, rate: {{ rate.video }}kbps, path: [{{ solved.video }}]}
  - {name: voice, from: A, to: F, rate: {{ rate.voice }}kbps, path: [{{ solved.voice }}]}
  - {name: backup, from: B, to: F, rate: {{ rate.backup }}kbps, path: [{{ solved.backup }}]}
  - {name: camera, from: D, to: E, rate: {{ rate.camera }}kbps, path: [D, E]}
