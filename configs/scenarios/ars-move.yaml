description: >
  The concentrator, where ARS has to move an LSP. A flow the other way has taken the detour, and the
  third request is a little smaller than the first. Plain cspf refuses it. ARS moves the first LSP
  to a route that is one hop longer, and so admits it.
# Oliveira, Ravetti and Mateus move only an LSP that is larger than the request, and their three
# requests are of one size. So nothing moves in their own experiment.
topology: concentrator
duration: 5s
policies: [spf, cspf, ars]
flows:
  - {name: back, from: 10, to: 2, rate: 1Mbps}
  - {name: LSP1, from: 2, to: 12, rate: 1Mbps}
  - {name: LSP2, from: 1, to: 11, rate: 1Mbps}
  - {name: LSP3, from: 0, to: 10, rate: 900kbps, start: 1s}
