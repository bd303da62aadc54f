description: >
  The experiment of Rahim-Amoud, Merghem-Boulahia and Gaiti, for `simulate`. Some 1,000 requests
  fill a small core, under agents that share LSPs and under one LSP for each request.
# The paper gives the sizes, in units that are kb/s here. The rest is this project's choice: a
# request stays, on average, for as long as the experiment lasts, and the classes are all alike.
topology: core10
duration: 1000s
interval: 50s
policies:
  - {name: cspf, classes: {EF: 33.33%, AF: 33.33%, BE: 33.33%}}
  - {name: lsp-creation, classes: {EF: 33.33%, AF: 33.33%, BE: 33.33%}, refresh: 2min}
requests:
  arrivals: 1/s
  size: [100kbps, 200kbps]
  holding: 1000s
  class: [EF, AF, BE]
