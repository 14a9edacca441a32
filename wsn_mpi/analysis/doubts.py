"""Warns where losses, or a bound that is too loose, make the estimate doubtful."""

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.results.warnings import Claims, warn_of


def analyse(run: Run) -> Findings:
    found = run.found
    warn_of(Claims.of(run.earlier), found.shortfall, found.whole_variance, run.notes)
    return {}
