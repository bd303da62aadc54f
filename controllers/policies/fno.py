"""First-Node-Only, by Marzo and others: as FBO, and a head end may shrink its other paths.

When a congested LSP cannot grow on its first link, the ingress borrows the missing bandwidth from
another of its own LSPs of the same class on that link. The options are those of `fbo`.
"""

from controllers.policies.fbo import FreeBandwidthOnly


class FirstNodeOnly(FreeBandwidthOnly):
    algorithm = "fno"
