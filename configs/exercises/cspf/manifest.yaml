name: cspf
title: Write CSPF
minutes: 60
kind: policy
answer: policy.py
withhold:
  searches: true
  modules: [networkx, scipy]
  instead: write the search yourself, over `network.arcs`
