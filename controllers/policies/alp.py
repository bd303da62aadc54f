"""Any-LP, by Marzo and others: as FBO, and any router may ask any path on its link to shrink.

When a congested LSP cannot grow on some link, the router of that link borrows the missing bandwidth
from another LSP of the same class that crosses it. The options are those of `fbo`.
"""

from controllers.policies.fbo import FreeBandwidthOnly


class AnyLogicalPath(FreeBandwidthOnly):
    algorithm = "alp"
