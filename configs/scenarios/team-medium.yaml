description: >
  The medium load of the TEAM paper, for `simulate`. All pairs of routers ask alike, and on shortest
  paths their requests would fill half of the links' capacity.
# Scoglio and others give the Poisson arrivals, the exponential holding times and the two priorities.
# The figures are this project's choices.
topology: isp40
duration: 1000s
warm_up: 800s
interval: 10s
policies:
  - traditional
  # The paper routes an LSP first and then preempts on that route. Its tool polls every 10 s.
  - {name: team, preemption: {preset: PB, eager: true}, measurement: {interval: 10s}}
requests:
  load: 50%
  size: [1Mbps, 5Mbps]
  holding: 100s
  priority: [0, 7]
