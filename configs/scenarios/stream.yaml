description: >
  A stream of requests, small enough for real packets, asks more of a small core than it can carry.
  The traditional manager refuses what does not fit its shortest path. TEAM goes round, shares LSPs,
  and slows or preempts requests of low priority.
topology: core10
duration: 6s
scale: 5
policies: [traditional, {name: team, measurement: false}]
requests:
  arrivals: 8/s
  size: [1Mbps, 3Mbps]
  holding: 4s
  priority: {0: 30%, 7: 70%}
  reducible: {share: 30%, minimum: 50%}
