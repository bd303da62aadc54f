description: >
  The medium load of the TEAM paper, for `simulate`. All pairs of routers ask alike, and on shortest
  paths their requests would fill half of the links' capacity.
# Scoglio and others give the Poisson arrivals, the exponential holding times and the two priorities.
# The figures are this project's choices.
topology: isp40
duration: 500s
warm_up: 300s
interval: 10s
policies: [traditional, team]
requests:
  load: 50%
  size: [1Mbps, 5Mbps]
  holding: 100s
  priority: [0, 7]
