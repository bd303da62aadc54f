name: star
description: A hub and twelve sites.
defaults: {capacity: 1Mbps}
routers: [H, L1, L2, L3, L4, L5, L6, L7, L8, L9, L10, L11, L12]
links:
  - {between: [H, L1]}
  - {between: [H, L2]}
  - {between: [H, L3]}
  - {between: [H, L4]}
  - {between: [H, L5]}
  - {between: [H, L6]}
  - {between: [H, L7]}
  - {between: [H, L8]}
  - {between: [H, L9]}
  - {between: [H, L10]}
  - {between: [H, L11]}
  - {between: [H, L12]}
