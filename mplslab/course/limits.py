"""What submitted code may use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Time is that spent computing or asleep. Waiting for a busy processor does not count."""

    answer_s: float = 5.0
    total_s: float = 60.0
    memory_bytes: int = 1 << 30
    file_bytes: int = 4 << 20
    files: int = 64
