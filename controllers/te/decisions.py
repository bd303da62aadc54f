"""Ask a policy and check the answer, so that a faulty policy cannot corrupt the TE database."""

from collections.abc import Mapping, Sequence

from controllers.errors import InputError, PolicyError, unknown
from controllers.loading.spec import describe_failure
from controllers.lsp import Lsp, Request
from controllers.network import Network, checked
from controllers.policy import Accept, Move, Policy, Reject, Reviewer, Signal, Watcher
from controllers.te import reasons
from controllers.topology import Topology

PolicyAnswer = list[Lsp] | Reject
"""A checked decision: the LSPs that the policy moves, in order, and last the request's own."""


def failure(policy: Policy, when: str, error: BaseException) -> PolicyError:
    """The error for a policy that has raised an exception or called `exit`."""
    return PolicyError(f"the policy failed {when}: {describe_failure(error, type(policy))}")


def invalid(policy: Policy, request: Request, fault: str) -> PolicyError:
    """The error for an answer that cannot be carried out."""
    name = type(policy).__name__
    return PolicyError(f"the decision of {name} on {request.name} is not valid: {fault}")


def decide(policy: Policy, topology: Topology, network: Network, request: Request) -> PolicyAnswer:
    try:
        decision = policy.place(network, request)
    except (Exception, SystemExit) as error:
        raise failure(policy, f"on {request.name}", error) from None
    if isinstance(decision, Reject):
        return Reject(str(decision.reason))
    try:
        if type(decision) is Accept and decision.moves == {}:
            lsps = [checked(topology, network, request, decision.path, policy.overbook)]
        else:
            lsps = _checked_decision(policy, topology, network, request, decision)
    except InputError as error:
        raise invalid(policy, request, str(error)) from None
    if (wanted := reasons.wanted.get()) is not None:
        wanted[request.name] = reasons.explain(policy, network, lsps, str(decision.why or ""))
    return lsps


def _checked_decision(
    policy: Policy, topology: Topology, network: Network, request: Request, decision: object
) -> list[Lsp]:
    if not isinstance(decision, Accept) or not isinstance(decision.moves, Mapping):
        raise InputError(f"it is {decision!r}, not Accept(path) or Reject(reason)")
    movable = {lsp.name: lsp.request for lsp in network.lsps()} if decision.moves else {}
    steps = []
    for name, path in decision.moves.items():
        if name not in movable:
            raise InputError(f"it moves an {unknown('LSP', str(name), movable)}")
        if movable[name].pinned:
            raise InputError(f"it moves {name}, which is pinned to its path")
        steps.append((movable[name], path))
    lsps = []
    for subject, path in [*steps, (request, decision.path)]:
        lsps.append(checked(topology, network, subject, path, policy.overbook))
        network = network.with_lsp(subject, lsps[-1].path)
    return lsps


def consult(
    watcher: Watcher, topology: Topology, network: Network, loads_bps: Sequence[float | None]
) -> tuple[list[Signal], list[tuple[Lsp, str]]]:
    """Show a policy a reading. Return its signals, and each LSP that it moves with the reason."""
    try:
        answers = list(watcher.watch(network, loads_bps))
    except (Exception, SystemExit) as error:
        raise failure(watcher, "on a measurement", error) from None
    moves = _checked_moves(watcher, topology, network, [x for x in answers if isinstance(x, Move)])
    return [answer for answer in answers if isinstance(answer, Signal)], moves


def review(
    reviewer: Reviewer, topology: Topology, network: Network, down: Sequence[Request]
) -> list[tuple[Lsp, str]]:
    """Have a policy look over all the LSPs. Return each LSP that it moves, with the reason."""
    try:
        moves = list(reviewer.review(network, down))
    except (Exception, SystemExit) as error:
        raise failure(reviewer, "in a review", error) from None
    return _checked_moves(reviewer, topology, network, moves)


def _checked_moves(
    policy: Policy, topology: Topology, network: Network, moves: Sequence[Move]
) -> list[tuple[Lsp, str]]:
    movable = {x.name: x.request for x in network.lsps() if not x.request.pinned} if moves else {}
    steps = []
    for move in moves:
        try:
            if move.name not in movable:
                raise InputError("there is no such LSP, or it is pinned to its path")
            lsp = checked(topology, network, movable[move.name], move.path, policy.overbook)
        except InputError as error:
            raise PolicyError(
                f"the move of {move.name} by {type(policy).__name__} is not valid: {error}"
            ) from None
        steps.append((lsp, move.why))
        network = network.with_lsp(lsp.request, lsp.path)
    return steps
