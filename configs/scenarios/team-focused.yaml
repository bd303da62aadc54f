description: >
  The focused high load of the TEAM paper, for `simulate`. It is the medium load, with twice the
  requests between the ten routers furthest west and the ten furthest east.
# Scoglio and others double the pairs at opposite extremes. The figures are this project's choices.
topology: isp40
duration: 1000s
warm_up: 800s
interval: 10s
policies:
  - traditional
  # The paper routes an LSP first and then preempts on that route. Its tool polls every 10 s.
  - {name: team, preemption: {preset: PB, eager: true}, measurement: {interval: 10s}}
requests:
  load: 61.386%  # At this load, a pair of weight 1 asks as often as it does in team-medium.
  size: [1Mbps, 5Mbps]
  holding: 100s
  priority: [0, 7]
  pairs:
    - {weight: 1}
    - from: [Portland, Seattle, SanJose, Sacramento, LosAngeles, SanDiego, Boise, LasVegas, Phoenix,
             SaltLake]
      to: [Tampa, Jacksonville, Charlotte, Miami, Pittsburgh, Buffalo, Raleigh, Washington, NewYork,
           Boston]
      both_ways: true
      weight: 2
