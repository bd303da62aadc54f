"""Any-LP, by Marzo and others: as FBO, and any router may ask any path on its link to shrink."""

from controllers.policies.fbo import FreeBandwidthOnly


class AnyLogicalPath(FreeBandwidthOnly):
    algorithm = "alp"
