# The exercises of each week, in order. See docs/instructors/course.md.
1: [first-lsp, broken-lsp, traceroute]
2: [delay, congestion, classes]
3: [ldp, rsvp, cspf]
4: [fast-reroute, shared-risk, segments]
5: [auto-bandwidth, control-chart, own-controller]
6: [contest]
