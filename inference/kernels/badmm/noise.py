"""The noise of proteins that have one feature each, with their coefficients integrated out.

Given the coefficients, the noise can hardly move wherever they could explain the same scatter: where few
subjects recur, and in a protein with few values and much scatter.
"""

from collections.abc import Callable

import numpy as np

from protmiss.inference.kernels.badmm import regression
from protmiss.inference.kernels.badmm.data import variance_of
from protmiss.inference.kernels.badmm.elimination import Regressions
from protmiss.inference.kernels.badmm.variances import update_family
from protmiss.inference.kernels.badmm.view import View

_STEPS = 3
_LONGEST_STEP = 1.3


def update_lone_noise(view: View) -> None:
    """Update every protein's noise, and their hyperparameters."""
    regressions = regression.with_priors(view)
    weigh = _reweigher(view, regressions, slice(None))
    update_family(
        view, "noise", lambda log_sd: weigh(log_sd) + regression.log_marginal(view.data, regressions)
    )
    weigh(view.variables.log_sd["noise"])  # the weights are those of the view's own regressions


def update_doubtful_noise(view: View) -> None:
    """Let doubtful proteins cross between large noise and large effects, with the first scale summed out."""
    data, variables, chosen = view.data, view.variables, view.data.doubtful
    own = Regressions(*(np.ascontiguousarray(values[:, chosen]) for values in regression.with_priors(view)))
    weigh, is_tied = _reweigher(view, own, chosen), data.layout.variability == "noise"
    location, trend, spread = variables.sd_prior[list(data.layout.sources).index("noise")]
    expected = location + trend * data.layout.brightness["feature"][chosen]

    def log_density(log_sd: np.ndarray) -> np.ndarray:
        rest = weigh(log_sd) - 0.5 * ((log_sd - expected) / spread) ** 2
        stretch = data.stretch(variables, log_sd) if is_tied else data.stretch(variables)[chosen]
        table = regression.scale_table(data, own, 0, stretch)
        return rest + regression.log_mixture(variables.effect_weights[0], table)

    steps = (view.rng.uniform(-_LONGEST_STEP, _LONGEST_STEP, len(chosen)) for _ in range(_STEPS))
    log_sd = regression.walk_each(variables.log_sd["noise"][chosen], log_density, steps, view.rng)
    weigh(log_sd)
    variables.log_sd["noise"][chosen], view.derived.regressions.weight[:, chosen] = log_sd, own.weight


def _reweigher(
    view: View, regressions: Regressions, chosen: np.ndarray | slice
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that sets the weights of `regressions`, which holds the `chosen` proteins.

    It takes their log noise, and returns the part of their log likelihood that `log_marginal` leaves out.
    """
    layout, readings, is_used = view.data.layout, view.data.readings, regressions.weight > 0
    size, share = layout.batches.size[readings.batch, None], readings.share.T[readings.batch]
    absent = view.derived.absences.variance[:, chosen][readings.batch]

    def weigh(log_sd: np.ndarray) -> np.ndarray:
        reference = view.variables.log_sd["reference"][chosen] if "reference" in layout.sources else log_sd
        by_kind = variance_of("noise", np.stack([log_sd, reference]))
        variance = np.where(absent > 0, size * (absent + share @ by_kind), by_kind[readings.kind])
        regressions.weight[:] = is_used / variance
        rest = -0.5 * np.sum(is_used * np.log(variance), axis=0)
        if layout.variability == "noise":
            rest += regression.set_effect_precisions(view, regressions, log_sd, chosen)
        return rest

    return weigh
