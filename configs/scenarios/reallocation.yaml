description: >
  The first experiment of Marzo and others, for `simulate`. 34 logical paths of 20 Mb/s carry calls
  for an hour, and the load on some of them changes after 20 and after 40 minutes.
# The paper gives the paths' number and size, and the times. The rest is this project's choice: each
# path is offered its own size, and of every six in turn, four have their load tripled or cut to a
# third. The warm-up only keeps the paths' first set-up out of the count of messages.
topology: ladder15
duration: 1h
warm_up: 1s
interval: 2min
policies:
  - {name: fbo, step: 2Mbps, refresh: 2min}
  - {name: fno, step: 2Mbps, refresh: 2min}
  - {name: alp, step: 2Mbps, refresh: 2min}
lsps:
  - {name: E1-E3, from: E1, to: E3, bandwidth: 20Mbps}
  - {name: E1-E4, from: E1, to: E4, bandwidth: 20Mbps}
  - {name: E1-E5, from: E1, to: E5, bandwidth: 20Mbps}
  - {name: E1-E6, from: E1, to: E6, bandwidth: 20Mbps}
  - {name: E1-E7, from: E1, to: E7, bandwidth: 20Mbps}
  - {name: E2-E3, from: E2, to: E3, bandwidth: 20Mbps}
  - {name: E2-E4, from: E2, to: E4, bandwidth: 20Mbps}
  - {name: E2-E5, from: E2, to: E5, bandwidth: 20Mbps}
  - {name: E2-E6, from: E2, to: E6, bandwidth: 20Mbps}
  - {name: E2-E7, from: E2, to: E7, bandwidth: 20Mbps}
  - {name: E3-E1, from: E3, to: E1, bandwidth: 20Mbps}
  - {name: E3-E2, from: E3, to: E2, bandwidth: 20Mbps}
  - {name: E3-E5, from: E3, to: E5, bandwidth: 20Mbps}
  - {name: E3-E6, from: E3, to: E6, bandwidth: 20Mbps}
  - {name: E3-E7, from: E3, to: E7, bandwidth: 20Mbps}
  - {name: E4-E1, from: E4, to: E1, bandwidth: 20Mbps}
  - {name: E4-E2, from: E4, to: E2, bandwidth: 20Mbps}
  - {name: E4-E5, from: E4, to: E5, bandwidth: 20Mbps}
  - {name: E4-E6, from: E4, to: E6, bandwidth: 20Mbps}
  - {name: E4-E7, from: E4, to: E7, bandwidth: 20Mbps}
  - {name: E5-E1, from: E5, to: E1, bandwidth: 20Mbps}
  - {name: E5-E2, from: E5, to: E2, bandwidth: 20Mbps}
  - {name: E5-E3, from: E5, to: E3, bandwidth: 20Mbps}
  - {name: E5-E4, from: E5, to: E4, bandwidth: 20Mbps}
  - {name: E5-E7, from: E5, to: E7, bandwidth: 20Mbps}
  - {name: E6-E1, from: E6, to: E1, bandwidth: 20Mbps}
  - {name: E6-E2, from: E6, to: E2, bandwidth: 20Mbps}
  - {name: E6-E3, from: E6, to: E3, bandwidth: 20Mbps}
  - {name: E6-E4, from: E6, to: E4, bandwidth: 20Mbps}
  - {name: E7-E1, from: E7, to: E1, bandwidth: 20Mbps}
  - {name: E7-E2, from: E7, to: E2, bandwidth: 20Mbps}
  - {name: E7-E3, from: E7, to: E3, bandwidth: 20Mbps}
  - {name: E7-E4, from: E7, to: E4, bandwidth: 20Mbps}
  - {name: E7-E5, from: E7, to: E5, bandwidth: 20Mbps}
requests:
  - name: rises-first
    load: 120Mbps
    size: 1Mbps
    holding: 3min
    changes: [{at: 20min, factor: 3}]
    pairs: [{from: E1, to: E3}, {from: E2, to: E4}, {from: E3, to: E5}, {from: E4, to: E6},
            {from: E5, to: E7}, {from: E7, to: E2}]
  - name: falls-first
    load: 120Mbps
    size: 1Mbps
    holding: 3min
    changes: [{at: 20min, factor: 0.333}]
    pairs: [{from: E1, to: E4}, {from: E2, to: E5}, {from: E3, to: E6}, {from: E4, to: E7},
            {from: E6, to: E1}, {from: E7, to: E3}]
  - name: rises-later
    load: 120Mbps
    size: 1Mbps
    holding: 3min
    changes: [{at: 40min, factor: 3}]
    pairs: [{from: E1, to: E5}, {from: E2, to: E6}, {from: E3, to: E7}, {from: E5, to: E1},
            {from: E6, to: E2}, {from: E7, to: E4}]
  - name: falls-later
    load: 120Mbps
    size: 1Mbps
    holding: 3min
    changes: [{at: 40min, factor: 0.333}]
    pairs: [{from: E1, to: E6}, {from: E2, to: E7}, {from: E4, to: E1}, {from: E5, to: E2},
            {from: E6, to: E3}, {from: E7, to: E5}]
  - name: steady
    load: 200Mbps
    size: 1Mbps
    holding: 3min
    pairs: [{from: E1, to: E7}, {from: E2, to: E3}, {from: E3, to: E1}, {from: E3, to: E2},
            {from: E4, to: E2}, {from: E4, to: E5}, {from: E5, to: E3}, {from: E5, to: E4},
            {from: E6, to: E4}, {from: E7, to: E1}]
