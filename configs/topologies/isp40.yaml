name: isp40
description: A made-up backbone across the United States, with links of 600 Mb/s.
# The size and capacity are those of Scoglio and others' TEAM paper, which does not give its links.
# A delay is the great-circle distance at 200 km a millisecond.
defaults: {capacity: 600Mbps}
routers:
  Albuquerque: {position: [-106.6, 35.1]}
  Atlanta: {position: [-84.4, 33.7]}
  Billings: {position: [-108.5, 45.8]}
  Boise: {position: [-116.2, 43.6]}
  Boston: {position: [-71.1, 42.4]}
  Buffalo: {position: [-78.9, 42.9]}
  Charlotte: {position: [-80.8, 35.2]}
  Chicago: {position: [-87.6, 41.9]}
  Dallas: {position: [-96.8, 32.8]}
  Denver: {position: [-105.0, 39.7]}
  Detroit: {position: [-83.0, 42.3]}
  ElPaso: {position: [-106.5, 31.8]}
  Fargo: {position: [-96.8, 46.9]}
  Houston: {position: [-95.4, 29.8]}
  Indianapolis: {position: [-86.2, 39.8]}
  Jacksonville: {position: [-81.7, 30.3]}
  KansasCity: {position: [-94.6, 39.1]}
  LasVegas: {position: [-115.1, 36.2]}
  LosAngeles: {position: [-118.2, 34.1]}
  Memphis: {position: [-90.0, 35.1]}
  Miami: {position: [-80.2, 25.8]}
  Minneapolis: {position: [-93.3, 45.0]}
  Nashville: {position: [-86.8, 36.2]}
  NewOrleans: {position: [-90.1, 30.0]}
  NewYork: {position: [-74.0, 40.7]}
  Omaha: {position: [-95.9, 41.3]}
  Phoenix: {position: [-112.1, 33.4]}
  Pittsburgh: {position: [-80.0, 40.4]}
  Portland: {position: [-122.7, 45.5]}
  Raleigh: {position: [-78.6, 35.8]}
  Sacramento: {position: [-121.5, 38.6]}
  SaltLake: {position: [-111.9, 40.8]}
  SanAntonio: {position: [-98.5, 29.4]}
  SanDiego: {position: [-117.2, 32.7]}
  SanJose: {position: [-121.9, 37.3]}
  Seattle: {position: [-122.3, 47.6]}
  StLouis: {position: [-90.2, 38.6]}
  Tampa: {position: [-82.5, 28.0]}
  Tulsa: {position: [-96.0, 36.2]}
  Washington: {position: [-77.0, 38.9]}
links:
  - {between: [Seattle, Portland], delay: 1.2ms}
  - {between: [Seattle, Billings], delay: 5.3ms}
  - {between: [Seattle, Boise], delay: 3.3ms}
  - {between: [Portland, Sacramento], delay: 3.9ms}
  - {between: [Boise, SaltLake], delay: 2.4ms}
  - {between: [Sacramento, SanJose], delay: 0.7ms}
  - {between: [Sacramento, SaltLake], delay: 4.3ms}
  - {between: [SanJose, LosAngeles], delay: 2.4ms}
  - {between: [LosAngeles, SanDiego], delay: 0.9ms}
  - {between: [LosAngeles, LasVegas], delay: 1.8ms}
  - {between: [SanDiego, Phoenix], delay: 2.4ms}
  - {between: [LasVegas, SaltLake], delay: 2.9ms}
  - {between: [LasVegas, Phoenix], delay: 2.1ms}
  - {between: [Phoenix, ElPaso], delay: 2.8ms}
  - {between: [Phoenix, Albuquerque], delay: 2.7ms}
  - {between: [SaltLake, Denver], delay: 3.0ms}
  - {between: [Billings, Denver], delay: 3.7ms}
  - {between: [Billings, Fargo], delay: 4.5ms}
  - {between: [Fargo, Minneapolis], delay: 1.7ms}
  - {between: [Denver, Albuquerque], delay: 2.7ms}
  - {between: [Denver, Omaha], delay: 3.9ms}
  - {between: [Denver, KansasCity], delay: 4.5ms}
  - {between: [Albuquerque, Dallas], delay: 4.7ms}
  - {between: [ElPaso, SanAntonio], delay: 4.1ms}
  - {between: [SanAntonio, Houston], delay: 1.5ms}
  - {between: [SanAntonio, Dallas], delay: 2.1ms}
  - {between: [Dallas, Houston], delay: 1.8ms}
  - {between: [Dallas, Tulsa], delay: 1.9ms}
  - {between: [Dallas, Memphis], delay: 3.4ms}
  - {between: [Houston, NewOrleans], delay: 2.6ms}
  - {between: [Tulsa, KansasCity], delay: 1.7ms}
  - {between: [KansasCity, Omaha], delay: 1.3ms}
  - {between: [KansasCity, StLouis], delay: 1.9ms}
  - {between: [Omaha, Minneapolis], delay: 2.3ms}
  - {between: [Omaha, Chicago], delay: 3.5ms}
  - {between: [Minneapolis, Chicago], delay: 2.9ms}
  - {between: [Chicago, StLouis], delay: 2.1ms}
  - {between: [Chicago, Indianapolis], delay: 1.3ms}
  - {between: [Chicago, Detroit], delay: 1.9ms}
  - {between: [StLouis, Memphis], delay: 1.9ms}
  - {between: [StLouis, Indianapolis], delay: 1.8ms}
  - {between: [Memphis, Nashville], delay: 1.6ms}
  - {between: [NewOrleans, Atlanta], delay: 3.4ms}
  - {between: [NewOrleans, Tampa], delay: 3.9ms}
  - {between: [Nashville, Indianapolis], delay: 2.0ms}
  - {between: [Nashville, Atlanta], delay: 1.8ms}
  - {between: [Indianapolis, Pittsburgh], delay: 2.7ms}
  - {between: [Detroit, Buffalo], delay: 1.7ms}
  - {between: [Detroit, Pittsburgh], delay: 1.6ms}
  - {between: [Pittsburgh, Washington], delay: 1.5ms}
  - {between: [Pittsburgh, NewYork], delay: 2.5ms}
  - {between: [Buffalo, Boston], delay: 3.2ms}
  - {between: [Boston, NewYork], delay: 1.5ms}
  - {between: [NewYork, Washington], delay: 1.6ms}
  - {between: [Washington, Raleigh], delay: 1.9ms}
  - {between: [Raleigh, Charlotte], delay: 1.1ms}
  - {between: [Charlotte, Atlanta], delay: 1.8ms}
  - {between: [Charlotte, Pittsburgh], delay: 2.9ms}
  - {between: [Raleigh, Jacksonville], delay: 3.4ms}
  - {between: [Atlanta, Jacksonville], delay: 2.3ms}
  - {between: [Jacksonville, Miami], delay: 2.6ms}
  - {between: [Tampa, Miami], delay: 1.7ms}
  - {between: [Albuquerque, ElPaso], delay: 1.8ms}
  - {between: [Portland, Boise], delay: 2.8ms}
