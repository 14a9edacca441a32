"""Turns the options for faults into the `Faults` to inject and the nodes' `LinkConfig`."""

import math

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.consensus.faults.injector import NEVER, Faults
from wsn_mpi.consensus.link_method import LinkConfig
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.draws import Seed
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Layout
from wsn_mpi.settings.events import Event, events_of
from wsn_mpi.settings.sections import FaultSettings

_FALSE_ALARM = 1e-12  # the chance that a live neighbour is silent until the failure timeout
_LEAST_SILENCE = 3  # rounds added to every failure timeout


def faults_for(
    settings: FaultSettings,
    max_rounds: int | None,
    graph: Graph,
    layout: Layout,
    seed: Seed,
    notes: Notes,
) -> Faults:
    """Return the faults to inject. The missing direction of a one-way link has a loss of 1."""
    delivery = layout.arcs.delivery if layout.arcs else layout.delivery
    loss: Reals = np.zeros(len(graph.src)) if delivery is None else np.where(delivery > 0, 0.0, 1)
    if settings.loss != "measured":
        loss = np.maximum(loss, settings.loss or 0)
    elif delivery is None or layout.delivery is None:
        raise InputError("--loss measured needs --links with a pdr column; or give a probability")
    else:  # a tiny delivery must not round to a loss of 1
        loss = 1 - np.maximum(delivery, np.where(delivery > 0, _FALSE_ALARM, 0))

    crash, cut = np.full(graph.size, NEVER), np.full(len(graph.src), NEVER)
    for event in events_of(settings, max_rounds, layout.names):
        is_cut = len(event.nodes) == 2
        rounds = cut if is_cut else crash
        where = _both_directions(event, layout.names, graph) if is_cut else [*event.nodes]
        if event.happens:
            rounds[where] = np.minimum(rounds[where], event.round)
        else:
            notes.add(NoteKind.IDLE_OPTION, f"{event.text} comes after --max-rounds, and so never")
    return Faults(
        seed=seed,
        loss=loss,
        burst=settings.burst,
        wake=settings.wake or 1,
        delay=settings.delay or 0,
        noise=settings.message_noise or 0,
        crash=crash,
        cut=cut,
        last_event=max(int(each.max(initial=0, where=each < NEVER)) for each in (crash, cut)),
        is_asynchronous=settings.asynchronous,
        ranks_may_die=settings.survive,
    )


def link_config(faults: Faults, patience: int | None, graph: Graph) -> LinkConfig:
    """Return what the nodes know of their links. Patience defaults to the failure timeout."""
    works, timeout = faults.loss < 1, _failure_timeout(faults)
    by_link = timeout if patience is None else np.full_like(timeout, patience)
    reverse = graph.find(graph.dst, graph.src)
    return LinkConfig(works, works[reverse], by_link, np.maximum(by_link, timeout))


def delivery_rate(faults: Faults, graph: Graph) -> float:
    """Return the share of rounds in which a typical link delivers a new message."""
    # An ensemble's networks have the same losses, but perhaps different numbers of links.
    loss = faults.loss[: np.searchsorted(graph.dst, graph.network_size)]
    by_link = 1 / (1 - loss[loss < 1])
    attempts = float(by_link[0] + np.mean(by_link - by_link[0]))
    return faults.wake**2 / attempts / (1 + faults.delay / 2)


def components(graph: Graph, faults: Faults) -> Indices:
    """Return each node's connected component after all crashes and cuts, or −1 if it is dead."""
    alive = faults.crash == NEVER
    if not alive.any():
        raise InputError("--crash leaves no node alive; spare one")
    return graph.components_among(alive, faults.cut == NEVER)


def _both_directions(cut: Event, names: tuple[str, ...], graph: Graph) -> list[int]:
    one, other = cut.nodes
    joins = (graph.src == one) & (graph.dst == other) | (graph.src == other) & (graph.dst == one)
    if not joins.any():
        near = graph.src[graph.dst == one][0]
        raise InputError(
            f"{cut.text}: these nodes have no link; a neighbour of {names[one]} is {names[near]}"
        )
    return np.flatnonzero(joins).tolist()


def _failure_timeout(faults: Faults) -> Indices:
    """Return, by link, the silent rounds after which a neighbour is all but surely dead.

    A round is silent if the message is lost, or if either end sleeps. Restricted to silent rounds,
    Gilbert's chain of losses is a 2 × 2 matrix, and the chance of k silent rounds in a row falls as
    its larger eigenvalue to the power k.
    """
    after_delivery, after_loss = faults.chances_of_loss()
    asleep = 1 - faults.wake**2
    trace = (1 - after_delivery) * asleep + after_loss
    determinant = (after_loss - after_delivery) * asleep
    eigenvalue = trace / 2 + np.sqrt(np.maximum(trace**2 / 4 - determinant, 0))
    rounds = math.log(_FALSE_ALARM) / np.log(np.clip(eigenvalue, 1e-300, 1 - 1e-15))
    timeout: Indices = (
        np.ceil(rounds * (faults.loss < 1)).astype(np.int64) + _LEAST_SILENCE + 2 * faults.delay
    )
    return timeout
