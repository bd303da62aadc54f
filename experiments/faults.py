"""What ends a run before its time, and how that is recorded. See docs/faults.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controllers.errors import DataplaneError, LabError, PolicyError
from controllers.policies.time_limit import Patience
from experiments.disk import DiskFull
from experiments.results import Fault, FaultKind, Run

Keep = Callable[[Run], None]
"""Is given what a failed run had measured, just before the error is raised."""


class IperfDied(LabError):  # noqa: N818
    pass


class Interrupted(LabError):  # noqa: N818
    pass


_KINDS: dict[type[LabError], FaultKind] = {
    PolicyError: "policy",
    DataplaneError: "router",
    IperfDied: "iperf",
    Interrupted: "interrupt",
    DiskFull: "disk",
}


@dataclass(frozen=True)
class Salvage:
    """A sandbox job's message, which stands for `Keep`."""

    run: Run


class Halt:
    """A wish that a run end now. Any thread or signal handler may `ask`."""

    def __init__(self) -> None:
        self.error: Interrupted | None = None
        self.patience = Patience()
        self.pass_on: Callable[[str], None] = lambda cause: None
        """Tells a run that is in another process."""

    def ask(self, cause: str) -> None:
        self.error = Interrupted(cause)
        self.patience.ended = cause
        self.pass_on(cause)

    def check(self) -> None:
        if self.error:
            raise self.error


def fault_of(policy: str, error: LabError, at_s: float | None = None) -> Fault:
    kind = next((name for each, name in _KINDS.items() if isinstance(error, each)), None)
    return Fault(policy, kind or "lab", str(error), at_s)


def joined(errors: Sequence[tuple[str, LabError]]) -> LabError:
    """One error for those of several policies, each given with its label."""
    first = errors[0][1]
    if len({str(error) for _, error in errors}) == 1:
        return first
    kind = type(first) if all(type(error) is type(first) for _, error in errors) else LabError
    lines = (f"\n  {policy}: {error}" for policy, error in errors)
    return kind(f"{len(errors)} things went wrong:{''.join(lines)}")
