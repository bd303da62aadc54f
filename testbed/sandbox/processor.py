"""Variables that tell numerical libraries which of this processor's instructions to use.

They must reach every Python that runs on this processor, and none that runs on an emulated one:
OpenBLAS obeys without a check, and dies of an illegal instruction.
"""

import os

VARIABLES = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "NPY_ENABLE_CPU_FEATURES",
    "NPY_DISABLE_CPU_FEATURES",
)


def settings() -> dict[str, str]:
    return {name: os.environ[name] for name in VARIABLES if name in os.environ}
