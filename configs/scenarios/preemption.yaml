description: >
  Three flows of low priority share the direct link when an urgent one arrives. Without preemption
  it is refused. With it, one flow moves to the narrow way round, one stops, and one is slowed to
  its minimum until the urgent flow ends.
topology:
  name: triangle
  routers: {A: {position: [0, 0]}, B: {position: [1, 1], edge: false}, C: {position: [2, 0]}}
  links:
    - {between: [A, C], capacity: 2Mbps}
    - {between: [A, B], capacity: 800kbps}
    - {between: [B, C], capacity: 800kbps}
duration: 9s
policies: [cspf, {name: cspf, label: preempting, preemption: P}]
flows:
  - {name: backup, from: A, to: C, rate: 600kbps}
  - {name: download, from: A, to: C, rate: 500kbps}
  - {name: video, from: A, to: C, rate: 800kbps, minimum: 400kbps, priority: 5}
  - {name: urgent, from: A, to: C, rate: 1.6Mbps, priority: 0, start: 3s, stop: 6s}
