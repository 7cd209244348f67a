"""Extra updates for proteins that many samples lack.

Such a protein is absent from those samples, or hard to detect in all, or faint and very variable, or faint
with its few values false. Given its absences it cannot cross from one reading to another, so here they are
summed out.
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import log_likelihood
from protmiss.inference.kernels.robust.classes import absence_log_ratio, absence_prior
from protmiss.inference.kernels.robust.data import repeat_by_feature, sum_by_protein
from protmiss.inference.kernels.robust.scales import with_effect_prior
from protmiss.inference.kernels.robust.subsets import PATCHY_CANDIDATES as _CANDIDATES
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, ZERO, log, softplus, standard_normals
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood
from protmiss.models.parts.robust_terms import TERM_LOG_SD_RANGE

_BELOW = 4.5  # the lattice points of a detectability that lie below zero
_STEPS, _LEVEL_STEP, _LOG_SD_STEP = 2, 2.0, 0.7


class _Candidates:
    """The likelihood of a random batch of patchy proteins at several candidates, as copies of their cells."""

    def __init__(self, sweep: Sweep, brightest: bool = False) -> None:
        batches = sweep.data.patchy
        self.sweep, self.batch = (
            sweep,
            batches[0 if brightest else 1 + int(sweep.rng.random() * (len(batches) - 1))],
        )
        proteins, features = self.batch[:2]
        copies, noise = np.tile(features, _CANDIDATES), sweep.noise()
        self.cells = sweep.cells(own=False).take(features).repeated(_CANDIDATES)
        self.noise, self.detected = (
            noise._replace(log_sds=noise.log_sds[copies]),
            sweep.data.detected.take(proteins, axis=2),
        )
        self.shares, self.log_weights = absence_prior(sweep.data, sweep.state)

    def log_ratio(self, change: np.ndarray, detectability: np.ndarray) -> np.ndarray:
        """Return the log likelihood ratio of absence, like `change` by sample, candidate and protein."""
        sweep, layers, sample = self.sweep, self.batch.layers, self.sweep.data.terms.sample
        moved = repeat_by_feature(change.reshape(-1, change.shape[2]), layers).reshape(len(change), -1)
        cells, mixture = self.cells._replace(mean=self.cells.mean + moved[sample]), sweep.mixture()
        curve = sweep.curve()._replace(
            by_feature=np.broadcast_to(detectability, (_CANDIDATES, layers[-1])).flatten()
        )
        by_feature = log_likelihood(cells, self.noise, curve, mixture, sample)
        present = sum_by_protein(by_feature.reshape(-1, layers[-1]), layers).reshape(change.shape)
        return absence_log_ratio(present, self.detected, mixture)

    def by_share(self, log_ratio: np.ndarray) -> np.ndarray:
        """Return the log weight of each share of absences, averaging the likelihood over the candidates."""
        return _over_absence(log_ratio, self.shares.astype(np.float32)) + self.log_weights[:, None]


def shift_patchy(sweep: Sweep, brightest: bool = False) -> None:
    """Draw a shift of each protein's level, or of its features' detectabilities, from a lattice."""
    state, rng, candidates = sweep.state, sweep.rng, _Candidates(sweep, brightest)
    proteins, features, owner, layers, is_empty = candidates.batch
    level, shift = np.zeros((2, _CANDIDATES, len(proteins)), np.float32)
    if brightest or rng.random() < 0.5:  # a fixed window holds both readings
        spacing = rng.uniform(0.8, 1.2) * float(state.detectability_sd)
        place = np.floor(
            np.bincount(owner, state.detectability[features]) / np.bincount(owner) / spacing + _BELOW
        )
        shift[:] = spacing * (np.arange(_CANDIDATES)[:, None] - place % _CANDIDATES)
    else:
        places = np.arange(_CANDIDATES)[:, None] - rng.integers(_CANDIDATES, size=len(proteins))
        level[:] = places * rng.uniform(0.3, 1.3, len(proteins)) * state.protein_sd
    detectability = state.detectability[features] + shift[:, owner]
    log_ratio = candidates.log_ratio(np.tile(level, (len(is_empty), 1, 1)), detectability)
    log_weights = np.logaddexp.reduce(candidates.by_share(log_ratio.reshape(len(is_empty), 1, -1))).reshape(
        level.shape
    )
    log_weights -= (
        sum_by_protein(np.square(detectability / float(state.detectability_sd), order="C"), layers) / 2
    )
    log_weights -= (
        np.square((state.protein_level[proteins] + level - state.mean_level) / state.protein_sd) / 2
    )
    chosen = (
        draw_components(np.ones(_CANDIDATES), relative_likelihood(log_weights), rng),
        np.arange(len(proteins)),
    )
    state.detectability[features] += shift[chosen][owner]
    state.protein_level[proteins] += level[chosen]
    sweep.work.mean[:, features] += level[chosen][owner]


def shift_bright_patchy(sweep: Sweep) -> None:
    """Shift the brightest, whose gaps are hardest to explain. One of them can sway the share of absences."""
    shift_patchy(sweep, brightest=True)


class _Place(NamedTuple):
    """How far each protein's level, detectabilities and log SD between replicates are from the state's."""

    level: np.ndarray
    detectability: np.ndarray
    log_sd: np.ndarray


def update_sporadic(sweep: Sweep) -> None:
    """Take Metropolis steps in each protein's `_Place`. A sample with a value keeps its mean.

    An empty sample keeps its standardised effect, which is averaged over a few candidates, of which the
    present value is one (Andrieu and Roberts 2009).
    """
    data, state, rng, candidates = sweep.data, sweep.state, sweep.rng, _Candidates(sweep)
    (proteins, features, owner, _, is_empty), scales = candidates.batch, state.scales["replicate"]
    effects, log_sds = state.terms["replicate"].take(proteins, axis=1), scales.log_sds[proteins]
    effect_prior = with_effect_prior(sweep, "replicate", np.zeros_like, proteins)

    def sd_at(place: _Place) -> np.ndarray:
        return np.exp(np.clip(log_sds + place.log_sd, *TERM_LOG_SD_RANGE))

    def changes(place: _Place, scores: np.ndarray) -> np.ndarray:
        return is_empty[:, None] * (sd_at(place) * scores + (place.level - effects)[:, None])

    def log_density(place: _Place) -> tuple[np.ndarray, np.ndarray]:
        detectability, sd = state.detectability[features] + place.detectability[owner], sd_at(place)
        log_ratio = candidates.log_ratio(changes(place, scores), detectability)
        squares = np.sum(np.square((effects - place.level) / sd) + 2 * np.log(sd), axis=0, where=~is_empty)
        squares += np.bincount(owner, np.square(detectability / state.detectability_sd))
        squares += np.square(
            (state.protein_level[proteins] + place.level - state.mean_level) / state.protein_sd
        )
        distance = (log_sds + place.log_sd - scales.hyperparameters[0]) / data.priors.term_spread
        df = data.priors.term_tail_df
        prior = (
            effect_prior((log_sds + place.log_sd)[None])[0]
            - (squares + (df + 1) * np.log1p(distance**2 / df)) / 2
        )
        return prior + np.logaddexp.reduce(candidates.by_share(log_ratio)), log_ratio

    place = np.zeros((3, len(proteins)), np.float32)
    scores = standard_normals(sweep.key(), len(effects), _CANDIDATES * len(proteins)).reshape(
        len(effects), _CANDIDATES, -1
    )
    scores[:, 0] = effects / sd_at(_Place(*place))
    level_step = min(4 * math.exp(scales.hyperparameters[0]), _LEVEL_STEP)
    lengths = np.array([[level_step], [state.detectability_sd], [_LOG_SD_STEP]], np.float32)
    current, log_ratio = log_density(_Place(*place))
    for _ in range(_STEPS):
        proposal = place + lengths * rng.standard_normal(place.shape, np.float32)
        proposed, new_ratio = log_density(_Place(*proposal))
        accepted = proposed - current > -rng.standard_exponential(len(current))
        for old, new in ((place, proposal), (current, proposed), (log_ratio, new_ratio)):
            np.copyto(old, new, where=accepted)

    shares = candidates.shares[
        draw_components(
            np.ones(len(candidates.shares)), relative_likelihood(candidates.by_share(log_ratio)), rng
        )
    ]
    by_candidate = log_ratio.swapaxes(0, 1).reshape(_CANDIDATES, -1)
    best = np.minimum(
        by_candidate.min(axis=0), log_odds := np.tile(np.log(1 / shares - 1, dtype=np.float32), len(effects))
    )
    chosen = draw_components(np.ones(_CANDIDATES), np.exp(best - by_candidate) + np.exp(best - log_odds), rng)
    moved = _Place(*place)
    change = changes(moved, np.take_along_axis(scores, chosen.reshape(len(effects), 1, -1), axis=1))[:, 0]
    state.terms["replicate"][:, proteins] += change - moved.level
    state.detectability[features] += moved.detectability[owner]
    scales.log_sds[proteins] += moved.log_sd
    state.protein_level[proteins] += moved.level
    sweep.work.mean[:, features] += change[data.terms.sample][:, owner]


@vectorised
def _over_absence(log_ratio: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the log likelihood under each share of absences, over that of absence from every sample."""
    samples, candidates, proteins = log_ratio.shape
    total, present = np.zeros((len(shares), proteins), np.float32), np.empty(proteins, np.float32)
    for s in range(samples):
        for i in range(proteins):
            present[i] = ZERO - log_ratio[s, 0, i]
        for c in range(1, candidates):
            for i in range(proteins):
                present[i] += softplus(-log_ratio[s, c, i] - present[i])
        for k in range(len(shares)):
            log_share = log(shares[k])
            log_odds = log((ONE - shares[k]) / np.float32(candidates)) - log_share
            for i in range(proteins):
                total[k, i] += log_share + softplus(log_odds + present[i])
    return total
