description: >
  The experiment of Oliveira, Ravetti and Mateus (section 5.1). Three flows of 1 Mb/s have their
  shortest paths over link 3-9, which carries 2 Mb/s. Shortest-path MPLS sends all three that way;
  ARS looks for another route for the one that does not fit.
topology: concentrator
duration: 10s
policies: [spf, ars]
flows:
  - {name: LSP1, from: 2, to: 12, rate: 1Mbps}
  - {name: LSP2, from: 1, to: 11, rate: 1Mbps}
  - {name: LSP3, from: 0, to: 10, rate: 1Mbps}
