# Give the trunk an `auto_bandwidth`, and change nothing else.{% macro at(s) %}{{ "%g" % (s * pace | float) }}s{% endmacro %}
name: auto-bandwidth
topology:
  name: triangle
  routers: {A: {position: [0, 0]}, B: {position: [1, 1], edge: false}, C: {position: [2, 0]}}
  links:
    - {between: [A, C], capacity: 2Mbps}
    - {between: [A, B], capacity: 1.2Mbps}
    - {between: [B, C], capacity: 1.2Mbps}
duration: {{ at(15) }}
policies: [cspf]
lsps:
  - {name: trunk, from: A, to: C, bandwidth: 300kbps, path: [A, C], match: {protocol: udp, port: 4000}, auto_bandwidth: {interval: {{ at(3) }}, overflow: 1}}
flows:
  - {name: video, from: A, to: C, rate: {{ peak }}kbps, port: 4000}
  - {name: backup, from: A, to: C, rate: 1Mbps, start: {{ at(2.6) }}, stop: {{ at(3.8) }}}
  - {name: mirror, from: A, to: C, rate: 1Mbps, start: {{ at(6.3) }}, stop: {{ at(7.8) }}}
  - {name: archive, from: A, to: C, rate: 1.4Mbps, start: {{ at(14.5) }}}
events:
  - {at: {{ at(4) }}, flow: video, rate: 250kbps}
  - {at: {{ at(6.4) }}, flow: video, rate: {{ peak }}kbps}
  - {at: {{ at(8) }}, flow: video, rate: 250kbps}
