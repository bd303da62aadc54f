description: >
  Voice, video and bulk traffic cross a small core. From 3 s to 7 s a backup joins them, and the
  shortest paths then put more on link C1-C3 than it can carry.
topology: core10
duration: 10s
policies: [ip, cspf, widest]
flows:
  - {name: voice, from: E1, to: E4, rate: 200kbps, class: EF, priority: 0}
  - {name: video, from: E1, to: E4, rate: 2Mbps, class: AF, priority: 3}
  - {name: web, from: E7, to: E4, rate: 1.5Mbps}
  - {name: mail, from: E2, to: E5, rate: 1Mbps}
  - {name: files, from: E6, to: E3, rate: 1.5Mbps}
  - {name: backup, from: E1, to: E5, rate: 2.5Mbps, start: 3s, stop: 7s}
