"""Designs gains when at most K of the N sensors may send.

A sensor that is off has a small or zero u_i, so the alternation seldom switches it back on. A
local search therefore swaps sensors that are on for sensors that are off.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wsn_mpi.gains.alternation import alternate
from wsn_mpi.gains.constraints import Energy, direction, link_noise_power
from wsn_mpi.gains.search import OptimizeResult, SearchLimits
from wsn_mpi.gains.waterfill import among, is_capped, select_by_duality
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.likelihood import AlternationModel, LinearModel, SeparableModel, ml_weights

_CANDIDATES = 4  # a swap tries this many sensors to switch off, and up to twice as many on
_MAX_SWAPS = 50
_MAX_SWAP_ENTRIES = 20_000  # in a larger H, one sensor matters too little to repay the search


@dataclass(frozen=True)
class Selection:
    """Gains of which at most `active` are not 0, with ‖a‖² ≤ energy and every |a_i| ≤ peak."""

    energy: float
    active: int
    peak: float | Reals = math.inf

    @classmethod
    def within(cls, energy: float, active: int, peak: float | Reals) -> "Selection":
        """Return the constraint with its budget capped at all that the peaks let be spent.

        Every larger budget then gives the same design.
        """
        return cls(min(energy, most_energy(active, peak)), active, peak)

    @property
    def has_peak(self) -> bool:
        return is_capped(self.peak)

    @cached_property
    def _budget_can_bind(self) -> bool:
        return self.energy < most_energy(self.active, self.peak) * (1 - 1e-12)

    @property
    def relaxed(self) -> Energy:
        """The same budget and peak, with no limit on the number of sensors."""
        return Energy(self.energy, self.peak)

    def project(self, gains: Complexes) -> Complexes:
        return self.relaxed.project(gains * _top_mask(np.abs(gains), self.active))

    def gain_step(self, model: AlternationModel, weights: Complexes) -> Complexes:
        """Choose the K sensors that lower the cost J most, and do the gain step on those.

        With the budget's multiplier μ, a gain of modulus m lowers J + μ ‖a‖² by

            m (2 |u_i| − (σ_i² |u_i|² + μ) m)

        The step is exact unless both the peak and the budget bind. The sensors are then chosen
        with the μ that would apply with no peak.
        """
        u, variance = model.adjoint(weights), model.sensor_variance
        u_squared, link_noise = squared_modulus(u), link_noise_power(model, weights)
        multiplier = link_noise[..., None] / self.energy * (1 if self._budget_can_bind else 1e-30)
        u_modulus, curvature = np.sqrt(u_squared), variance * u_squared + multiplier
        moduli = np.minimum(u_modulus / curvature, self.peak)
        chosen = _top_mask(moduli * (2 * u_modulus - curvature * moduli), self.active)
        ratio = self.relaxed.gain_ratio(u_squared * chosen, variance, link_noise)
        return self.relaxed.project(u * chosen * ratio)

    def optimum(self, model: SeparableModel) -> Complexes:
        """Water-fill the subsets from `select_by_duality` and return the best, often optimal."""
        choices, _ = select_by_duality(model, self.energy, self.peak**2, self.active)
        candidates = np.zeros((len(choices), model.shape[1]), dtype=np.complex128)
        for gains, chosen in zip(candidates, choices, strict=True):
            submodel = SeparableModel(
                model.channel[chosen], model.sensor_variance[chosen], model.link_variance
            )
            gains[chosen] = Energy(self.energy, among(self.peak, chosen)).optimum(submodel)
        return OptimizeResult.best_of(model, candidates).gains

    def upper_bound(self, model: SeparableModel) -> float:
        _, dual_bound = select_by_duality(model, self.energy, self.peak**2, self.active)
        return min(dual_bound, float(self.relaxed.upper_bound(model)))

    def starts(self, model: LinearModel, phases: Complexes, limits: SearchLimits) -> Complexes:
        """Return starts for a coupled model, a row each, from the unit-modulus `phases`, (S, N).

        There are three kinds: the K sensors that are best individually; one gain step from each
        row of `phases`; and backward elimination, which repeatedly runs a few iterations and
        drops the 30% of sensors that contribute least.
        """
        alone = self.project(phases * _top_mask(self._individual_information(model), self.active))
        thinned, count = self.relaxed.project(phases), model.shape[1]
        weights, information = model.solve(thinned)
        stepped = self.gain_step(model, weights[information > 0])

        rough = replace(limits, iterations=5)
        while count > self.active:
            thinned = alternate(model, replace(self, active=count), thinned, rough).gains
            count = max(self.active, int(0.7 * count))
            contribution = np.abs(thinned * model.adjoint(model.solve(thinned)[0]))
            thinned = self.relaxed.project(thinned * _top_mask(contribution, count))[None]
        return np.concatenate([alone[:2], stepped, thinned])

    def swap(
        self, model: LinearModel, found: OptimizeResult, limits: SearchLimits
    ) -> OptimizeResult:
        """Swap the least useful sensors for promising ones, for as long as that raises f."""
        receivers, sensors = model.shape
        size = sensors if isinstance(model, SeparableModel) else receivers * sensors
        if self.active == sensors or size > _MAX_SWAP_ENTRIES:
            return found
        for _ in range(_MAX_SWAPS):
            tried = alternate(model, self, self._swap_candidates(model, found.gains), limits)
            if tried.information <= found.information * (1 + 1e-9):
                break
            found = found.followed_by(tried)
        return found

    def _swap_candidates(self, model: LinearModel, gains: Complexes) -> Complexes:
        """Return copies of `gains`, a row each, with one sensor switched off and another on.

        Those switched off have the least contribution |a_i u_i|. Those switched on have the
        greatest |u_i|, or the greatest individual information.
        """
        u = model.adjoint(model.solve(gains)[0])
        is_on = _top_mask(np.abs(gains), self.active)
        leaving = _lowest(np.flatnonzero(is_on), np.abs(gains * u))
        joining = np.union1d(
            *(
                _lowest(np.flatnonzero(~is_on), -merit)
                for merit in (np.abs(u), self._individual_information(model))
            )
        )
        left, joined = (each.ravel() for each in np.meshgrid(leaving, joining))
        rows, swapped = np.arange(len(left)), np.tile(gains, (len(left), 1))
        swapped[rows, left] = 0
        swapped[rows, joined] = direction(u[joined], math.sqrt(self.energy / self.active))
        return self.project(swapped)

    def _individual_information(self, model: LinearModel) -> Reals:
        """Return the f of each sensor, (N,), if it sent alone with 1/K of the budget."""
        power = np.minimum(self.energy / self.active, self.peak**2)
        paths = np.sqrt(model.channel_power * power) + 0j
        return ml_weights(paths, model.sensor_variance, model.link_variance)[1]


def most_energy(count: int, peak: float | Reals) -> float:
    """Return what so many sensors spend at their peaks."""
    if isinstance(peak, np.ndarray):
        return float(np.sort(peak**2)[-count:].sum())
    return count * peak**2


def _top_mask(values: Reals, count: int) -> Mask:
    """Return a mask of the `count` greatest values along the last axis."""
    marks = np.zeros(values.shape, dtype=bool)
    np.put_along_axis(marks, np.argpartition(-values, count - 1)[..., :count], True, axis=-1)
    return marks


def _lowest(sensors: Indices, key: Reals) -> Indices:
    """Return up to `_CANDIDATES` of `sensors`: those with the lowest `key`, (N,)."""
    return sensors[np.argsort(key[sensors], kind="stable")[:_CANDIDATES]]
