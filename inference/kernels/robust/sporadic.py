"""An extra update for proteins that many samples lack.

Such a protein is absent from those samples, or hard to detect in all, or faint and very variable. Given its
absences it cannot cross from one reading to another. Here they are summed out, and an empty sample's effect
is averaged over a few candidates, of which the present value is one (Andrieu and Roberts 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.cells import Cells, log_likelihood
from protmiss.inference.kernels.robust.classes import absence_log_ratio, absence_prior
from protmiss.inference.kernels.robust.data import Data, repeat_by_feature
from protmiss.inference.kernels.robust.scales import with_effect_prior
from protmiss.inference.kernels.robust.sweep import Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import ONE, ZERO, log, softplus
from protmiss.models.parts.robust_terms import TERM_LOG_SD_RANGE

_STEPS, _CANDIDATES = 3, 6
_LEVEL_STEP, _LOG_SD_STEP = 2.0, 0.7
_CELLS_A_SWEEP = 0.6  # how many times over the update may weigh all cells, on average


class _Move(NamedTuple):
    """How far each protein's level, detectabilities and log SD between replicates are from the state's."""

    level: np.ndarray
    detectability: np.ndarray
    log_sd: np.ndarray


def affordable_interval(data: Data) -> int:
    """Return in how many sweeps the update may run once: a multiple of four."""
    work = (_STEPS + 1) * _CANDIDATES * len(data.patchy.features) / len(data.protein)
    return 4 * math.ceil(work / _CELLS_A_SWEEP / 4)


def update_sporadic(sweep: Sweep) -> None:
    """Take a few Metropolis steps."""
    data, rng, target = sweep.data, sweep.rng, _Target(sweep)
    varies = float(target.has_replicates)
    lengths = np.array([[varies * _LEVEL_STEP], [sweep.state.detectability_sd], [varies * _LOG_SD_STEP]])
    move = np.zeros((3, len(data.patchy.proteins)))
    current, log_ratio = target.log_density(_Move(*move))
    for _ in range(_STEPS):
        proposal = move + lengths * rng.standard_normal(move.shape)
        proposed, new_ratio = target.log_density(_Move(*proposal))
        accepted = proposed - current > -rng.standard_exponential(len(current))
        move, current = np.where(accepted, proposal, move), np.where(accepted, proposed, current)
        log_ratio = np.where(accepted, new_ratio, log_ratio)
    target.take(_Move(*move), log_ratio)


class _Target:
    """The patchy proteins' posterior. A sample with a value keeps its mean, and an empty one its score."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.patchy, state = sweep, sweep.data.patchy, sweep.state
        proteins, features, _, _, is_empty = self.patchy
        self.has_replicates = "replicate" in state.terms
        self.effects, self.log_sd = np.zeros(is_empty.shape), np.zeros(len(proteins))
        if self.has_replicates:
            self.effects, self.log_sd = state.terms["replicate"][:, proteins], state.scales["replicate"].log_sds[proteins]
        self.scores = sweep.rng.standard_normal((_CANDIDATES if self.has_replicates else 1, *is_empty.shape))
        self.scores[0] = self.effects / self._sd(0.0)
        # The cells are repeated for each candidate, as if it were a further set of runs.
        count, sample = len(self.scores), sweep.data.terms.sample
        self.cells = Cells(*(np.tile(part, (count, 1)) for part in sweep.cells(own=False).take(features)))
        self.sample = (sample + len(is_empty) * np.arange(count)[:, None]).ravel()
        noise, self.curve = sweep.noise(), sweep.curve()
        self.noise = noise._replace(log_sds=noise.log_sds[features], by_run=np.tile(noise.by_run, count))
        self.curve = self.curve._replace(by_run=np.tile(self.curve.by_run, count))
        self.detected, self.mixture = sweep.data.detected.take(proteins, axis=2), sweep.mixture()
        self.shares, self.log_weights = absence_prior(sweep.data, state)
        self.effect_prior = with_effect_prior(sweep, "replicate", np.zeros_like, proteins)

    def log_density(self, move: _Move) -> tuple[np.ndarray, np.ndarray]:
        """Return it by protein, and each candidate's log likelihood ratio of absence in each sample."""
        sweep, (proteins, features, owner, layers, _) = self.sweep, self.patchy
        detectability = sweep.state.detectability[features] + move.detectability[owner]
        change = (self._effects(move, self.scores) - self.effects + move.level).astype(np.float32)
        by_feature = repeat_by_feature(change.reshape(-1, len(proteins))[self.sample], layers)
        cells = self.cells._replace(mean=self.cells.mean + by_feature)
        curve = self.curve._replace(by_feature=detectability.astype(np.float32))
        present = log_likelihood(cells, self.noise, curve, self.mixture, self.sample, layers)
        log_ratio = absence_log_ratio(present, self.detected, self.mixture).reshape(change.shape)
        prior = -np.bincount(owner, np.square(detectability / sweep.state.detectability_sd)) / 2
        if self.has_replicates:
            prior += self._log_prior(move)
        return prior + np.logaddexp.reduce(self._by_share(log_ratio), axis=0), log_ratio

    def take(self, move: _Move, log_ratio: np.ndarray) -> None:
        """Put `move` into the state, with one of the candidates for each empty sample."""
        sweep, state, (proteins, features, owner, _, _) = self.sweep, self.sweep.state, self.patchy
        state.detectability[features] += move.detectability[owner]
        if not self.has_replicates:
            return
        by_share = self._by_share(log_ratio)
        share = self.shares[np.argmax(by_share + sweep.rng.gumbel(size=by_share.shape), axis=0)]
        weights = np.logaddexp(np.log(share), np.log1p(-share) - log_ratio)
        chosen = np.argmax(weights + sweep.rng.gumbel(size=weights.shape), axis=0)
        effects = self._effects(move, np.take_along_axis(self.scores, chosen[None], axis=0)[0])
        state.terms["replicate"][:, proteins] = effects
        state.scales["replicate"].log_sds[proteins] += move.log_sd
        state.protein_level[proteins] += move.level
        change = (effects - self.effects + move.level)[sweep.data.terms.sample]
        sweep.work.mean[:, features] += change[:, owner]

    def _sd(self, step: np.ndarray | float) -> np.ndarray:
        return np.exp(np.clip(self.log_sd + step, *TERM_LOG_SD_RANGE))

    def _effects(self, move: _Move, scores: np.ndarray) -> np.ndarray:
        return np.where(self.patchy.is_empty, self._sd(move.log_sd) * scores, self.effects - move.level)

    def _by_share(self, log_ratio: np.ndarray) -> np.ndarray:
        return _over_absence(log_ratio, self.shares.astype(np.float32)) + self.log_weights[:, None]

    def _log_prior(self, move: _Move) -> np.ndarray:
        sweep, priors, proteins = self.sweep, self.sweep.data.priors, self.patchy.proteins
        sd, log_sds = self._sd(move.log_sd), self.log_sd + move.log_sd
        by_sample = np.square((self.effects - move.level) / sd) / 2 + np.log(sd)
        level = (sweep.state.protein_level[proteins] + move.level - sweep.state.mean_level) / sweep.state.protein_sd
        score = (log_sds - sweep.state.scales["replicate"].hyperparameters[0]) / priors.term_spread
        tail = (priors.term_tail_df + 1) / 2 * np.log1p(score**2 / priors.term_tail_df)
        own = np.sum(by_sample, axis=0, where=~self.patchy.is_empty) + level**2 / 2 + tail
        return self.effect_prior(log_sds[None].astype(np.float32))[0] - own


@vectorised
def _over_absence(log_ratio: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the log likelihood under each share of absences, over that of absence from every sample."""
    candidates, samples, proteins = log_ratio.shape
    total, present = np.zeros((len(shares), proteins), np.float32), np.empty(proteins, np.float32)
    for s in range(samples):
        for i in range(proteins):
            present[i] = ZERO - log_ratio[0, s, i]
        for c in range(1, candidates):
            for i in range(proteins):
                present[i] += softplus(-log_ratio[c, s, i] - present[i])
        for k in range(len(shares)):
            log_share = log(shares[k])
            log_odds = log((ONE - shares[k]) / np.float32(candidates)) - log_share
            for i in range(proteins):
                total[k, i] += log_share + softplus(log_odds + present[i])
    return total
