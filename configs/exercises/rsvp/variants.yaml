# The link on which gold is preempted. `rates` are those of the flows on B-C, C-D and D-E.
fault:
  - {router: C, next: D, index: 1, rates: [1100, 1300, 1000], path: [A, B, C, Y, D, E]}
  - {router: B, next: C, index: 0, rates: [1300, 1000, 1100], path: [A, B, X, C, D, E]}
  - {router: D, next: E, index: 2, rates: [1000, 1100, 1300], path: [A, B, C, D, Z, E]}
names:
  - [news, sport, films]
  - [sport, films, news]
  - [films, news, sport]
  - [radio, news, games]
  - [games, radio, sport]
  - [sport, games, radio]
