# The TTL that `ping h-E` prints on h-A, when both LSPs follow the plan.
uniform: {{ 64 - back | length }}
short_pipe: 62
