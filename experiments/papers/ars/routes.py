"""Tables 5 to 7: the routes of the concentrator's three requests, under both models of a link."""

from controllers.dataplanes.sim import SimDataplane
from controllers.te.notifications import Notification
from experiments.papers.scenarios import varied
from experiments.run.timeline import Recorder, Timeline

PUBLISHED = {
    "mira": "LSP1 4-3-9-8, LSP2 3-9, LSP3 blocked",
    "dylba": "LSP1 4-3-9-8, LSP2 3-9, LSP1 4-5-6-7-8, LSP3 3-9",
    "ars": "LSP1 4-3-9-8, LSP2 3-9, LSP3 3-4-5-6-7-8-9",
}


class _Steps(Recorder):
    def __init__(self) -> None:
        self.steps: list[str] = []
        self._moves: list[str] = []

    def request(self, notice: Notification) -> None:
        route = "-".join(notice.path.routers[1:-1]) if notice.path else "blocked"
        if notice.what == "moved":  # The engine makes it first; the paper lists it after its cause.
            self._moves.append(f"{notice.name} {route}")
        else:
            self.steps += [f"{notice.name} {route}", *self._moves]
            self._moves = []


def routes(policy: str, shared: bool) -> str:
    """Each set-up and move in turn, with the routers between its ends, as the paper lists them."""
    loaded, recorder = varied("concentrator", policies=[policy], shared_capacity=shared), _Steps()
    Timeline(loaded, loaded.policies[0], SimDataplane(), recorder).step(0)
    return ", ".join(recorder.steps)
