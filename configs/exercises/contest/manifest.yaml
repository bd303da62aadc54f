name: contest
title: Beat the built-in policies
minutes: 120
kind: policy
answer: policy.py
withhold:
  modules: [controllers.te.optimum, controllers.optimum] # Two names of the solver of `optimal`.
  instead: enter an idea of your own
