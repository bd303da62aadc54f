description: >
  Two equal flows share link C1-C3, which fails at 3 s and is back at 7 s. One has a bypass
  installed ahead of time; the other waits for the controller to give it a new path.
topology: core10
duration: 10s
interval: 250ms
policies: [cspf]
flows:
  - {name: protected, from: E1, to: E4, rate: 500kbps, payload: 100, protect: true}
  - {name: unprotected, from: E1, to: E4, rate: 500kbps, payload: 100}
events:
  - {at: 3s, fail: [C1, C3]}
  - {at: 7s, restore: [C1, C3]}
