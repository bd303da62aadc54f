# Change each flow's class and priority, and nothing else.
name: classes
topology:
  name: triangle
  defaults: {queue: 20}
  routers: {A: {position: [0, 0]}, B: {position: [1, 1], edge: false}, C: {position: [2, 0]}}
  links:
    - {between: [A, C], capacity: 1Mbps}
    - {between: [A, B], capacity: 550kbps}
    - {between: [B, C], capacity: 550kbps}
duration: 3s
policies: [{name: cspf, preemption: P}]
flows:
  - {name: voice, from: A, to: C, rate: 150kbps, payload: 200, class: EF, priority: 0}
  - {name: backup, from: A, to: C, rate: 450kbps, class: BE, priority: 7}
  - {name: web, from: A, to: C, rate: 900kbps, reserve: 0, class: BE, priority: 7}
  - {name: video, from: A, to: C, rate: 650kbps, start: 1s, class: AF, priority: 3}
