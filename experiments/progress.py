"""How a command hears of the progress of its work."""


class Observer:
    """Is told how the work goes. This one keeps quiet."""

    def stage(self, text: str, fraction: float | None = None) -> None:
        pass

    def note(self, text: str) -> None:
        pass
