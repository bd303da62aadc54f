"""Ask a policy and check the answer, so that a faulty policy cannot corrupt the TE database."""

import itertools
import math
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import replace

from controllers.errors import InputError, PolicyError, unknown
from controllers.loading.spec import describe_failure
from controllers.lsp import WHOLE_WEIGHT, Lsp, Request, divided, weight_of
from controllers.network import BlockedError, ConstraintError, Network, checked, confined, lsp_named
from controllers.path_constraints import is_constrained
from controllers.policy import Accept, Multipath, Policy, Reject
from controllers.tables import HASH_BUCKETS
from controllers.te import reasons
from controllers.topology import Topology

PolicyAnswer = list[Lsp] | Reject
"""A checked decision: the LSPs that the policy moves, in order, and last the request's own."""


class Parts(list[Lsp]):
    """A checked decision to divide a request: the parallel LSPs that together carry it."""


def failure(policy: Policy, when: str, error: BaseException) -> PolicyError:
    """The error for a policy that has raised an exception or called `exit`."""
    return PolicyError(f"the policy failed {when}: {describe_failure(error, type(policy))}")


def invalid(policy: Policy, request: Request, fault: str) -> PolicyError:
    """The error for an answer that cannot be carried out."""
    name = type(policy).__name__
    return PolicyError(f"the decision of {name} on {request.name} is not valid: {fault}")


def decide(
    policy: Policy,
    topology: Topology,
    network: Network,
    request: Request,
    taken: Container[str] | None = None,
) -> PolicyAnswer:
    """The policy may divide the request only if `taken` has the names that LSPs have already.

    A policy with a search of its own may miss a loose hop. It is then asked again, on a view that
    has only the shortest path that meets the constraints. If that fails too, the answer is no.

    `topology` is not used, but copies of the released `specra` pass it.
    """
    if is_constrained(request):
        network = network.for_request(request)
    try:
        return _ask(policy, network, request, taken)
    except ConstraintError as error:
        refusal = Reject(f"the policy's answer breaks a constraint: {error}")
    if not is_constrained(request):
        return refusal
    needed = 0 if policy.overbook else request.bandwidth_bps
    if (path := network.shortest_path(request.source, request.destination, needed)) is None:
        return Reject(network.why_no_path(request))
    with suppress(ConstraintError):
        return _ask(policy, confined(network, request, path), request, taken)
    return refusal


def _ask(
    policy: Policy,
    network: Network,
    request: Request,
    taken: Container[str] | None,
) -> PolicyAnswer:
    try:
        decision = policy.place(network, request)
    except (Exception, SystemExit) as error:
        raise failure(policy, f"on {request.name}", error) from None
    if isinstance(decision, Reject):
        return Reject(str(decision.reason))
    try:
        if type(decision) is Accept and decision.moves == {}:
            lsps = [checked(network, request, decision.path, policy.overbook)]
        elif isinstance(decision, Multipath):
            if isinstance(answer := divide(policy, network, request, decision, taken), Reject):
                return answer
            lsps = answer
        else:
            lsps = _checked_decision(policy, network, request, decision)
    except ConstraintError:
        raise
    except InputError as error:
        raise invalid(policy, request, str(error)) from None
    if (wanted := reasons.wanted.get()) is not None:
        for each in [[part] for part in lsps] if isinstance(lsps, Parts) else [lsps]:
            wanted[each[-1].name] = reasons.explain(policy, network, each, str(decision.why or ""))
    return lsps


def divide(
    policy: Policy,
    network: Network,
    request: Request,
    decision: Multipath,
    taken: Container[str] | None,
) -> PolicyAnswer:
    """The checked parts of a request, or with no `taken` the one path that it gets."""
    paths, weights = _weighted_paths(decision)
    sizes, least = divided(request.bandwidth_bps, weights), request.minimum_bps
    names = (f"{request.name}/{number}" for number in itertools.count(1))
    parts, rest = Parts(), network.without(request.name)
    for path, weight, size in zip(paths, weights, sizes, strict=True):
        part = replace(request, bandwidth_bps=size, demand_bps=None)
        minimum = least and min(size, max(1, least * weight // sum(weights)))
        part = part.with_constraints(load_share=weight, minimum_bps=minimum or None)
        lsp = checked(rest, part, path, policy.overbook)
        part = replace(part, name=next(name for name in names if name not in (taken or ())))
        parts.append(Lsp(part, lsp.path))
        rest = rest.with_lsp(part, lsp.path)
    if taken is not None and len(parts) > 1:
        return parts
    needed = 0 if policy.overbook else request.bandwidth_bps
    held = network._ted.lsps.get(request.name)  # An LSP stays on its path, if that is among them.
    here = held and held.path
    for lsp in sorted(parts, key=lambda each: (each.path != here, -weight_of(each.request))):
        if not network.without(request.name).obstacle(lsp.path, needed):
            return [Lsp(request, lsp.path)]
    return Reject(
        f"it needs one path, and none of the policy's {len(parts)} has room for all of it"
    )


def _weighted_paths(decision: Multipath) -> tuple[list[object], list[int]]:
    """The paths that have a share, and their weights."""
    try:
        pairs = [(path, float(share)) for path, share in decision.paths]
    except (TypeError, ValueError):
        raise InputError("Multipath takes a list of pairs, each a path and its share") from None
    total = sum(share for _, share in pairs)
    if not 0 < total < math.inf or any(share < 0 for _, share in pairs):
        raise InputError("no share may be negative, and at least one must be more than 0")
    pairs = [(path, share) for path, share in pairs if share]
    if len(pairs) > HASH_BUCKETS:
        raise InputError(f"a router divides traffic over at most {HASH_BUCKETS} paths")
    return [path for path, _ in pairs], [max(1, round(WHOLE_WEIGHT * s / total)) for _, s in pairs]


def _checked_decision(
    policy: Policy, network: Network, request: Request, decision: object
) -> list[Lsp]:
    if not isinstance(decision, Accept) or not isinstance(decision.moves, Mapping):
        raise InputError(f"it is {decision!r}, not Accept(path) or Reject(reason)")
    movable = {name: lsp.request for name in decision.moves if (lsp := lsp_named(network, name))}
    steps = []
    for name, path in decision.moves.items():
        if name not in movable:
            raise InputError(
                f"it moves an {unknown('LSP', str(name), [x.name for x in network.lsps()])}"
            )
        if movable[name].pinned:
            raise InputError(f"it moves {name}, which is pinned to its path")
        steps.append((movable[name], path))
    lsps, left_out = [], None
    for subject, path in [*steps, (request, decision.path)]:
        try:
            lsps.append(checked(network, subject, path, policy.overbook))
        except ConstraintError as error:
            if subject is request:
                raise
            left_out = ConstraintError(f"it moves {subject.name}, but {error}")
        except BlockedError:
            if left_out is None:
                raise
            if subject is request:  # It needed the move that was left out.
                raise left_out from None
        else:
            network = network.with_lsp(subject, lsps[-1].path)
    return lsps
