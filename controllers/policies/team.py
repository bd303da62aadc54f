"""TEAM, by Scoglio, Anjali, de Oliveira, Akyildiz and Uhl: SPeCRA with all the engine's parts."""

from controllers.classes import ClassLimits
from controllers.controls import Controls, Measurement
from controllers.dimensioning.threshold import Threshold
from controllers.policies.specra import Specra
from controllers.preemption import PRESETS


class Team(Specra):
    default_controls = Controls(
        lsp_setup=Threshold(),
        preemption=PRESETS["PB"],
        classes=ClassLimits("rdm", ef=0.5, af=0.8),
        measurement=Measurement(),
    )
