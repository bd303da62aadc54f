"""What a check finds. `Mark` is the format of `exercise check --json`."""

from dataclasses import dataclass, field
from typing import Literal

from controllers.errors import LabError

Verdict = Literal["pass", "fail", "not judged"]


class NotJudgedError(LabError):
    """The machine is at fault, and the submission may well be right."""


@dataclass(frozen=True)
class Criterion:
    name: str
    passed: bool
    seen: str
    hint: str | None = None


def criterion(name: str, passed: bool, seen: str, hint: str) -> Criterion:
    return Criterion(name, passed, seen, None if passed else hint)


@dataclass(frozen=True)
class Findings:
    """`seed` is given if the outcome depends on it, and `lead_percent` in the contest."""

    criteria: list[Criterion]
    notes: list[str] = field(default_factory=list)
    seed: int | None = None
    lead_percent: float | None = None


@dataclass(frozen=True)
class Mark:
    """`score` is the percentage of the criteria that are met."""

    folder: str
    exercise: str | None
    verdict: Verdict
    score: int | None
    criteria: list[Criterion]
    notes: list[str]
    seed: int | None = None
    lead_percent: float | None = None
