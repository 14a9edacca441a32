"""The summary's lines on the field, the track and the model check."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from wsn_mpi.base.wording import counted
from wsn_mpi.results.formats import with_uncertainty
from wsn_mpi.settings.sections import verdict_on_std

if TYPE_CHECKING:
    from wsn_mpi.results.record import Designed, RunRecord

_MOST_COEFFICIENTS_SHOWN = 8
_SHOWN_SHARE = 0.1


def field_lines(result: Designed) -> list[str]:
    """Name the model, and list the coefficients, other than those of a process."""
    if not (field := result.field):
        return []
    scenario, names = result.scenario, field["names"]
    kind = "your regressors" if scenario.regressors else scenario.field
    line = f"{kind}, {counted(len(names), 'coefficient')}"
    if kernel := field["kernel"]:
        line += f" ({', '.join(f'{name} {value:.4g}' for name, value in kernel.items())})"
    shown = range(1, 1 + len(scenario.covariates or ())) if kernel else None
    return [line, *coefficient_lines(field, shown)]


def coefficient_lines(field: Mapping[str, Any], shown: range | None = None) -> list[str]:
    """List the coefficients at these places, or else all, unless they are many or unknown."""
    names, values, stds = field["names"], field.get("coefficients"), field.get("std")
    shown = range(len(names)) if shown is None else shown
    if not values or not stds or None in values or len(shown) > _MOST_COEFFICIENTS_SHOWN:
        return []
    width = max((len(names[at]) for at in shown), default=0)
    numbers = [complex(*value) if isinstance(value, list) else value for value in values]
    return [f"{names[at]:<{width}}  {with_uncertainty(numbers[at], stds[at] or 0)}" for at in shown]


def track_lines(result: RunRecord) -> list[str]:
    if not (track := result.track) or not track["estimate"] or not track["std"]:
        return []
    value = track["estimate"][0] if result.is_real else complex(*track["estimate"])
    origin = ", fitted" * (result.scenario.track == "auto")
    verdict = "" if track["passed"] else "; FAILED the check"
    return [
        f"{with_uncertainty(value, track['std'])}  (filtered, in the last epoch; "
        f"Q {track['variance']:.3g}{origin}{verdict})"
    ]


def check_lines(result: RunRecord) -> list[str]:
    if not (check := result.model_check):
        return []
    scenario = result.scenario
    correlations = [
        f"{value:.2f} in {what}"
        for value, what in (
            (check["persistence"], "time"),
            (check["spatial_correlation"], "space"),
            (check.get("offset_correlation"), "the offsets"),
        )
        if value is not None
    ]
    words = [f"correlation {', '.join(correlations)}"] if correlations else []
    if scenario.sensors or scenario.sensor_noise or not words:  # else it is 1 by construction
        words.insert(0, f"scatter {check['scatter']:.2f}")
    if not check["passed"] and (contrast := check.get("noise_contrast", 1)) > 1:
        words.append(f"noise contrast {contrast:.3g}")
    if not check["passed"] and (share := check.get("scale_share") or 0) > _SHOWN_SHARE:
        words.append(f"scale share {share:.2f}")
    verdict = "passed" if check["passed"] else f"FAILED, so {verdict_on_std(scenario.field)}"
    return [f"{verdict} ({', '.join(words)})"]
