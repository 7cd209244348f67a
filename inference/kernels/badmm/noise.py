"""The noise of proteins that have one feature each, with their coefficients integrated out.

Given the coefficients, the noise can hardly move wherever they could explain the same scatter: where few
subjects recur, and in a protein with few values and much scatter.
"""

from collections.abc import Callable

import numpy as np

from protmiss.inference.engine.kernel import State
from protmiss.inference.kernels.badmm.data import Data, variance_of
from protmiss.inference.kernels.badmm.elimination import Regressions, log_marginals
from protmiss.inference.kernels.badmm.features import Absences

_STEPS = 3
_REACH = 1.3


def reweigher(
    data: Data, state: State, regressions: Regressions, absences: Absences, chosen: np.ndarray | slice
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that sets the weights of `regressions`, which holds the `chosen` proteins.

    It takes their log noise, and returns the part of their log likelihood that `log_marginals` leaves out.
    """
    readings, is_used = data.readings, regressions.weight > 0
    size, share = data.layout.batches.size[readings.batch, None], readings.share.T[readings.batch]
    absent = absences.variance[:, chosen][readings.batch]

    def weigh(log_sd: np.ndarray) -> np.ndarray:
        reference = state["reference_log_sd"][chosen] if "reference" in data.layout.sources else log_sd
        by_kind = variance_of("noise", np.stack([log_sd, reference]))
        variance = np.where(absent > 0, size * (absent + share @ by_kind), by_kind[readings.kind])
        regressions.weight[:] = is_used / variance
        rest = -0.5 * np.sum(is_used * np.log(variance), axis=0)
        if data.layout.variability == "noise":
            rest += set_effect_precisions(data, state, regressions, log_sd, chosen)
        return rest

    return weigh


def set_effect_precisions(
    data: Data,
    state: State,
    regressions: Regressions,
    log_sd: np.ndarray | None = None,
    chosen: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """Set the effects' priors at a variability of `log_sd`; return what that adds to `log_marginals`."""
    stretch, scales = data.stretch(state, log_sd), np.array(data.prior.effect_scales)
    for k, classes in enumerate(state["scale_class"]):
        group = data.coefficients.groups[f"effect_{k}"]
        regressions.prior_precision[group] = (stretch * scales[classes[chosen]]) ** -2
    return -len(data.design.columns) * np.log(stretch)


def scale_table(
    data: Data, regressions: Regressions, term: int, stretch: np.ndarray | None = None
) -> np.ndarray:
    """Return the log likelihood of each scale of a term's effects, as scales by proteins.

    This zeroes that term's prior precision in `regressions`, for the caller to set anew.
    """
    coefficients, scales = data.coefficients, np.array(data.prior.effect_scales)
    (group,), width = coefficients.groups[f"effect_{term}"], len(coefficients.columns[f"effect_{term}"])
    regressions.prior_precision[group] = 0
    multiple = np.ones(regressions.weight.shape[1]) if stretch is None else stretch**-2
    table = log_marginals(coefficients.pattern, regressions, group, scales**-2, multiple)
    return table - width * np.log(scales)[:, None]


def update_doubtful(
    data: Data, state: State, regressions: Regressions, absences: Absences, rng: np.random.Generator
) -> None:
    """Let doubtful proteins cross between large noise and large effects, by Metropolis steps in the noise.

    The scale of the first term is summed out, so it must be the next thing drawn.
    """
    chosen = data.doubtful
    own = Regressions(*(np.ascontiguousarray(values[:, chosen]) for values in regressions))
    weigh = reweigher(data, state, own, absences, chosen)
    location, trend, spread = state["sd_prior"][list(data.layout.sources).index("noise")]
    expected = location + trend * data.layout.brightness["feature"][chosen]

    def log_density(log_sd: np.ndarray) -> np.ndarray:
        rest = weigh(log_sd) - 0.5 * ((log_sd - expected) / spread) ** 2
        is_tied = data.layout.variability == "noise"
        table = scale_table(
            data, own, 0, data.stretch(state, log_sd) if is_tied else data.stretch(state)[chosen]
        )
        largest = table.max(axis=0)
        return rest + largest + np.log(state["effect_weights"][0] @ np.exp(table - largest))

    log_sd = state["noise_log_sd"][chosen]
    current = log_density(log_sd)
    for _ in range(_STEPS):
        proposal = log_sd + rng.uniform(-_REACH, _REACH, len(chosen))
        proposed = log_density(proposal)
        accepted = proposed - current > -rng.standard_exponential(len(chosen))
        log_sd, current = np.where(accepted, proposal, log_sd), np.where(accepted, proposed, current)
    weigh(log_sd)
    state["noise_log_sd"][chosen], regressions.weight[:, chosen] = log_sd, own.weight
    set_effect_precisions(data, state, regressions)
