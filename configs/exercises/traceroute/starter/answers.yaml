# The TTL that `ping h-E` prints on h-A, when both LSPs follow the plan.
uniform:
short_pipe:
