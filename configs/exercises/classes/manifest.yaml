name: classes
title: Classes and preemption
minutes: 45
kind: scenario
answer: scenario.yaml
editable: {flows: [class, priority, hold_priority]}
checks:
  - name: video admitted
    flows: {name: video, admitted: true}
    hint: >
      A class takes no bandwidth from anyone. To preempt, it needs a better `priority` than the LSP
      that is to give way, and 0 is the best.
  - name: only backup moves
    flows: [{name: voice, preempted: false}, {name: backup, path: [A, B, C]}]
    hint: >
      Video must preempt backup alone, even if voice would get its path back. Of equal priorities,
      the oldest LSP goes first.
  - name: voice quality
    flows: {name: voice, loss: 1%, delay: 40ms}
    hint: &queue A priority reserves bandwidth, but packets wait by class. Who shares its queue?
  - name: video quality
    after: video admitted
    flows: {name: video, loss: 1%}
    hint: *queue
