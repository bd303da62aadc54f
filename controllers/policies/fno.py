"""First-Node-Only, by Marzo and others: as FBO, and a head end may shrink its other paths."""

from controllers.policies.fbo import FreeBandwidthOnly


class FirstNodeOnly(FreeBandwidthOnly):
    algorithm = "fno"
