"""The samplers to calibrate, each with a small design and proper priors, and one with a planted fault."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import pymc as pm
import xarray as xr

from protmiss.inference.engine.kernel import Kernel
from protmiss.inference.kernels.badmm.kernel import BadmmKernel
from protmiss.inference.kernels.robust.kernel import RobustKernel
from protmiss.inference.kernels.smp.m5_kernel import M5Kernel
from protmiss.inference.kernels.smp.sweep import View
from protmiss.inference.updates.schedule import Schedule, Update
from protmiss.models import badmm, m5, robust, smp
from protmiss.models.parts.declaration import Declaration
from protmiss.models.simulate import badmm as simulate_badmm
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp
from protmiss.studies.worked_edits import GAMMA_SLOPE, STUDENT_T, edited_build


@dataclass(frozen=True)
class Sampler:
    """A kernel under test.

    Attributes
    ----------
    build, template
        The graph, and an experiment that lends it a design; the template's intensities are not used.
    sets
        How many data sets the full study fits.
    tune, thin
        The sweeps discarded, and the sweeps between draws, which must leave them nearly independent.
    kernel
        A kernel to use instead of the model's own.
    """

    build: Callable[[xr.Dataset], pm.Model]
    template: Callable[[], xr.Dataset]
    sets: int = 200
    tune: int = 40
    thin: int = 5
    kernel: type[Kernel] | None = None


class ImputedAtTheLimit(M5Kernel):
    """The planted fault: proteins are updated as if every undetected cell had only just been missed.

    The kernel's `log_density` is still right, so the check against the graph cannot see this.
    """

    def __init__(self, declaration: Declaration, frozen: Collection[str] = ()) -> None:
        super().__init__(declaration, frozen)
        table = list(self.schedule.updates)
        place = [update.name for update in table].index("draw_block")
        table.insert(place, Update(_impute_at_the_limit, ("scores",), ("scores",)))
        self.schedule = Schedule(table, self.schedule.temporary)


def _impute_at_the_limit(view: View) -> None:
    view.derived.scores[:] = 0


def _two_samples() -> xr.Dataset:
    return simulate_m5(12, most_peptides=4)[0]


def _blocks() -> xr.Dataset:
    return simulate_smp(5, conditions=3, replicates=2)[0]


def _pairs() -> xr.Dataset:
    subjects = ["x", "x", "y", "z", "x", "y", "z", "z"]
    return simulate_smp(5, replicates=4)[0].assign_coords(subject=("run", subjects))


def _label_free() -> xr.Dataset:
    return simulate_robust(30, replicates=3, mean_features=2)[0]  # enough proteins for run offsets


def _isobaric() -> xr.Dataset:
    return simulate_badmm.simulate(8, features=2, batches=4, channels=4)[0]


def _no_batch_missing() -> xr.Dataset:
    return simulate_badmm.simulate(8, features=2, batches=2, channels=7, link_intercept=50)[0]


_SELECTION = {"noise_shape": 4, "noise_scale": 1, "level_shape": 4, "level_scale": 9, "level_mean_sd": 0.5}
_SELECTION |= {"effect_shape": 4, "effect_scale": 1.5}
_SELECTION |= {"offset_mean": 0.5, "offset_sd": 0.4, "slope_mean": 0.8, "slope_sd": 0.25}
_M5 = _SELECTION | {"effect_scale": 18, "fold_change_mean_sd": 1}

# These two models tilt their variances' priors by the mean observed intensity. A prior that depends on
# the data cannot be simulated from, so the tilt is held at nothing.
_NO_TREND = 1e-6
_ROBUST = {"noise_trend_sd": _NO_TREND, "mean_level_sd": 0.5, "level_sd": 1.5, "noise_log_sd_sd": 0.4}
_ROBUST |= {"detection_sd": 0.7, "detectability_sd": 0.5, "slope_mean": 0.8, "slope_sd": 0.25}
_BADMM = {"trend_sd": _NO_TREND, "protein_level_sd": 1.5, "feature_level_sd": 1.0, "location_sd": 0.4}
_BADMM |= {"link_level_mean": 1.5, "link_level_sd": 0.3, "link_slope_mean": 0.3, "link_slope_sd": 0.1}
# The model leaves out the chance that every channel of a batch is a gap, so the levels keep that rare.
_GAPS = _BADMM | {"protein_level_sd": 0.3, "feature_level_sd": 0.3, "reference_effect_sd": 0.2}
_GAPS |= {"gap_threshold_mean": -1.5, "gap_threshold_sd": 0.3, "gap_width_median": 0.4}

_COSTLY: dict[str, Any] = {"sets": 100, "tune": BadmmKernel.default_tune, "thin": 8}

_MIXED: dict[str, Any] = {"sets": 100, "tune": 300, "thin": 20}

PLANTED_FAULT = "m5, planted fault"
SAMPLERS = {
    "m5": Sampler(partial(m5.build, priors=_M5), _two_samples),
    "smp": Sampler(partial(smp.build, formula="~ condition + block", priors=_SELECTION), _blocks),
    "smp, population": Sampler(partial(smp.build, priors=_SELECTION, population=True), _pairs),
    # Its chains are slow where the prior puts a spread of the levels near zero.
    "robust": Sampler(
        partial(robust.build, priors=_ROBUST), _label_free, sets=100, tune=RobustKernel.default_tune, thin=40
    ),
    "badmm, exponential": Sampler(
        partial(badmm.build, priors=_BADMM, link="exponential", gaps="random"), _isobaric, **_COSTLY
    ),
    "badmm, logit": Sampler(
        partial(badmm.build, priors=_BADMM, link="logit", gaps="random"), _isobaric, **_COSTLY
    ),
    "badmm, gaps": Sampler(
        partial(badmm.build, priors=_GAPS, gaps="faint", link="logit", link_slope=0, link_intercept=5),
        _no_batch_missing,
        **_COSTLY,
    ),
    "robust, Gamma slope": Sampler(partial(edited_build(GAMMA_SLOPE), priors=_ROBUST), _label_free, **_MIXED),
    "robust, Student-t effects": Sampler(
        partial(edited_build(STUDENT_T), priors=_ROBUST), _label_free, **_MIXED
    ),
    PLANTED_FAULT: Sampler(partial(m5.build, priors=_M5), _two_samples, kernel=ImputedAtTheLimit),
}
