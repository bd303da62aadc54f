# The checker plays its own copy of this file, with other seeds and more rivals.
name: contest
description: A ring of eight cities with two chords, on its busiest evening.
topology: topology.yaml
duration: 3min
warm_up: 40s
policies: [policy.py, cspf, ars, team]
requests:
  - {name: call, load: 300%, size: [1Mbps, 2Mbps], holding: 40s}
