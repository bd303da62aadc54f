"""Variables that tell numerical libraries which of this processor's instructions to use.

OpenBLAS obeys them without a check, and dies on a processor that lacks those instructions.
"""

import os

OPENBLAS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
NUMPY = ("NPY_ENABLE_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES")


def settings() -> dict[str, str]:
    return {name: os.environ[name] for name in (*OPENBLAS, *NUMPY) if name in os.environ}
