"""TEAM, by Scoglio, Anjali, de Oliveira, Akyildiz and Uhl: SPeCRA with all the engine's parts.

SPeCRA chooses the routes. The controls below add LSP dimensioning, preemption, Russian dolls
bandwidth constraints and measurement.
"""

from controllers.bandwidth_constraints import ClassLimits
from controllers.controls import PRESETS, Controls, Measurement
from controllers.policies.specra import Specra
from controllers.te.dimensioning import Threshold


class Team(Specra):
    default_controls = Controls(
        lsp_setup=Threshold(chains=True, estimate=True),
        preemption=PRESETS["PB"],
        classes=ClassLimits("rdm", ef=0.5, af=0.8),
        measurement=Measurement(check=True),
    )
