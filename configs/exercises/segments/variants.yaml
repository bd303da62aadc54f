# Each path, and its SIDs from the top. The one to H needs the SID of the link C-G.
to_d:
  - {path: [A, B, F, G, H, D], sids: [16007, 16004]}
  - {path: [A, E, F, B, C, D], sids: [16006, 16003, 16004]}
  - {path: [A, E, F, G, H, D], sids: [16008, 16004]}
to_h:
  - {path: [A, B, C, G, H], sids: [16003, 24009, 16008]}
  - {path: [A, B, F, G, C, D, H], sids: [16007, 24009, 16008]}
  - {path: [A, E, F, G, C, D, H], sids: [16007, 24009, 16008]}
