# The checker runs its own copy of this file, with your metrics.
name: ldp
topology: topology.yaml
dataplane: kernel
duration: 2s
policies: [ldp]
flows:
  - {name: red, from: A, to: F, rate: 50kbps}
  - {name: green, from: B, to: E, rate: 50kbps}
  - {name: blue, from: C, to: F, rate: 50kbps}
