"""Calls the user's objects, one for each node of a subdomain, and checks what they return."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from wsn_mpi.base.plugins import Plugin, blamed
from wsn_mpi.consensus.plugin.algorithm import Algorithm, NodeInfo
from wsn_mpi.consensus.plugin.setup import constructor
from wsn_mpi.model.arrays import Mask, Reals

Messages: TypeAlias = list[Reals | None]
"""A message, or none, for each link into the subdomain. A link serves both directions."""


class PluginNodes:
    """Every array is copied on its way in and out, so that nodes on one rank share nothing."""

    def __init__(self, plugin: Plugin, infos: Sequence[NodeInfo], values: Reals) -> None:
        self._plugin, self._infos, self._shape = plugin, infos, values.shape[1:]
        self._round, self._nodes = 0, list[Algorithm]()
        self._make = constructor(plugin.code)
        for info, value in zip(infos, values, strict=True):
            self._nodes.append(self._call(info, self._create, info, value.copy()))

    def send(self, awake: Mask, now: int) -> Messages:
        self._round, messages = now, Messages()
        for info, node, is_awake in zip(self._infos, self._nodes, awake.tolist(), strict=True):
            messages += (
                self._call(info, self._sent, info, node) if is_awake else [None] * info.degree
            )
        return messages

    def receive(self, awake: Mask, messages: Messages) -> None:
        by_link = iter(messages)
        for info, node, is_awake in zip(self._infos, self._nodes, awake.tolist(), strict=True):
            own = zip(info.neighbours, by_link, strict=False)
            arrived = {sender: each.copy() for sender, each in own if each is not None}
            if is_awake:
                self._call(info, node.receive, self._round, arrived)

    def states(self, alive: Mask) -> tuple[Reals, Mask]:
        """Return a row for each node, and which of them have a state. The other rows are NaN."""
        rows, has_state = np.full((len(self._nodes), *self._shape), np.nan), alive.copy()
        for row in np.flatnonzero(alive).tolist():
            if (state := self._call(self._infos[row], self._state, self._nodes[row])) is None:
                has_state[row] = False
            else:
                rows[row] = state
        return rows, has_state

    def _call(self, info: NodeInfo, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            when = f"at node {info.id}" + (f" in round {self._round:,}" if self._round else "")
            raise blamed(error, self._plugin, when)  # noqa: B904

    def _create(self, info: NodeInfo, value: Reals) -> Any:
        return self._make(info, value, **self._plugin.keywords)

    def _sent(self, info: NodeInfo, node: Algorithm) -> Messages:
        sent = node.send(self._round)
        if not isinstance(sent, Mapping):
            return [None if sent is None else _real(sent, "send")] * info.degree
        for receiver in sent.keys() - info.neighbours:
            raise ValueError(f"send() names {receiver!r}, but the neighbours are {info.neighbours}")
        each = map(sent.get, info.neighbours)
        return [None if message is None else _real(message, "send") for message in each]

    def _state(self, node: Algorithm) -> Reals | None:
        if (returned := node.state()) is None:
            return None
        state = _real(returned, "state")
        if state.shape != self._shape:
            raise ValueError(f"state() has shape {state.shape}, but the value had {self._shape}")
        return state


def _real(returned: Any, method: str) -> Reals:
    try:
        array = np.asarray(returned)
    except ValueError:  # its parts differ in length
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{method}() must return an array of real numbers, not {returned!r:.200}")
    return array.astype(np.float64)
