"""An extra update for proteins that many samples lack.

Such a protein is absent from those samples, or hard to detect in all, or faint and very variable. Given its
absences it cannot cross from one reading to another. Here they are summed out, and an empty sample's effect
is averaged over a few candidates, of which the present value is one (Andrieu and Roberts 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from protmiss.inference.kernels.robust.data import sum_by_protein
from protmiss.inference.kernels.robust.matching import absence_law, false_match_law, weigh_cells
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


def update_sporadic(sweep: Sweep) -> None:
    """Take a few Metropolis steps, in the odd sweeps that can afford them. `update_matching` must follow."""
    data, rng = sweep.data, sweep.rng
    work = (_STEPS + 1) * _CANDIDATES * len(data.patchy.features) / len(data.protein)
    if not work or not {"absent_share", "false_match_share"} <= sweep.state.keys():
        return
    if not sweep.every(2 * math.ceil(work / _CELLS_A_SWEEP / 2), 1):
        return
    target = _Target(sweep)
    varies = float(target.has_replicates)
    lengths = np.array([[varies * _LEVEL_STEP], [sweep["detectability_sd"]], [varies * _LOG_SD_STEP]])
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
        self.has_replicates = "replicate" in state
        self.effects, self.log_sd = np.zeros(is_empty.shape), np.zeros(len(proteins))
        if self.has_replicates:
            self.effects, self.log_sd = state["replicate"][:, proteins], state["replicate_log_sds"][proteins]
        self.scores = sweep.rng.standard_normal((_CANDIDATES if self.has_replicates else 1, *is_empty.shape))
        self.scores[0] = self.effects / self._sd(0.0)
        cells = sweep.data.intensity, sweep.data.sign, sweep.scratch("mean")
        self.intensity, self.sign, self.mean = (values.take(features, axis=1) for values in cells)
        self.shares, self.log_weights = absence_law(sweep.data, state)
        self.noise = sweep.noise()
        self.effect_prior = with_effect_prior(sweep, "replicate", np.zeros_like)

    def log_density(self, move: _Move) -> tuple[np.ndarray, np.ndarray]:
        """Return it by protein, and each candidate's log likelihood ratio of absence in each sample."""
        sweep, sample = self.sweep, self.sweep.data.terms.sample
        _, features, owner, layers, _ = self.patchy
        detectability = sweep.state["detectability"][features] + move.detectability[owner]
        laws = self.noise[0][features], *self.noise[1:], detectability.astype(np.float32), *sweep.curve()[1:]
        others = np.float32(sweep["outlier_share"]), *false_match_law(sweep), sample
        unused = np.empty((2, *self.mean.shape), np.float32)
        by_candidate = []
        for change in (self._effects(move, self.scores) - self.effects + move.level).astype(np.float32):
            mean = self.mean + change[sample].take(owner, axis=1)
            by_candidate.append(
                sum_by_protein(weigh_cells(self.intensity, self.sign, mean, *laws, *others, *unused), layers)
            )
        log_ratio = np.array(by_candidate)
        prior = -np.bincount(owner, np.square(detectability / sweep["detectability_sd"])) / 2
        if self.has_replicates:
            prior += self._log_prior(move)
        return prior + np.logaddexp.reduce(self._by_share(log_ratio), axis=0), log_ratio

    def take(self, move: _Move, log_ratio: np.ndarray) -> None:
        """Put `move` into the state, with one of the candidates for each empty sample."""
        sweep, state, (proteins, features, owner, _, _) = self.sweep, self.sweep.state, self.patchy
        state["detectability"][features] += move.detectability[owner]
        if not self.has_replicates:
            return
        by_share = self._by_share(log_ratio)
        share = self.shares[np.argmax(by_share + sweep.rng.gumbel(size=by_share.shape), axis=0)]
        weights = np.logaddexp(np.log(share), np.log1p(-share) - log_ratio)
        chosen = np.argmax(weights + sweep.rng.gumbel(size=weights.shape), axis=0)
        effects = self._effects(move, np.take_along_axis(self.scores, chosen[None], axis=0)[0])
        state["replicate"][:, proteins] = effects
        state["replicate_log_sds"][proteins] += move.log_sd
        state["protein_level"][proteins] += move.level
        state["level"][features] += move.level[owner]
        change = (effects - self.effects + move.level)[sweep.data.terms.sample]
        sweep.scratch("mean")[:, features] += change[:, owner]

    def _sd(self, step: np.ndarray | float) -> np.ndarray:
        return np.exp(np.clip(self.log_sd + step, *TERM_LOG_SD_RANGE))

    def _effects(self, move: _Move, scores: np.ndarray) -> np.ndarray:
        return np.where(self.patchy.is_empty, self._sd(move.log_sd) * scores, self.effects - move.level)

    def _by_share(self, log_ratio: np.ndarray) -> np.ndarray:
        return _over_absence(log_ratio, self.shares.astype(np.float32)) + self.log_weights[:, None]

    def _log_prior(self, move: _Move) -> np.ndarray:
        sweep, priors, proteins = self.sweep, self.sweep.data.priors, self.patchy.proteins
        sd, log_sds = self._sd(move.log_sd), sweep.state["replicate_log_sds"].astype(np.float32)
        log_sds[proteins] += move.log_sd
        by_sample = np.square((self.effects - move.level) / sd) / 2 + np.log(sd)
        level = (sweep.state["protein_level"][proteins] + move.level - sweep["mean_level"]) / sweep[
            "protein_sd"
        ]
        score = (self.log_sd + move.log_sd - sweep["replicate_log_sd"]) / priors.term_spread
        tail = (priors.term_tail_df + 1) / 2 * np.log1p(score**2 / priors.term_tail_df)
        own = np.sum(by_sample, axis=0, where=~self.patchy.is_empty) + level**2 / 2 + tail
        return self.effect_prior(log_sds)[proteins] - own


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
