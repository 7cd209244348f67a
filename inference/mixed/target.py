"""The density that the graph's variables are moved in: its terms, times the kernel's evidence.

Each protein's coefficients are held as standard scores in their normal posterior. With a normal prior that
integrates them out exactly, and no scale above them meets a funnel (Papaspiliopoulos et al. 2007).
"""

from typing import NamedTuple

import numpy as np

from protmiss.inference.engine.kernel import Point
from protmiss.inference.mixed import normal_posterior
from protmiss.inference.mixed.program import Evaluation
from protmiss.inference.mixed.subgraph import LOADINGS, MEAN, OFFSET, SD, SEAM, Rows, Subgraph
from protmiss.inference.updates.edits import EffectEvidence


class Place(NamedTuple):
    """A point of the target.

    Attributes
    ----------
    point
        All that the program takes, the coefficients included.
    scores, shift
        The coefficients' standard scores, and the shift that all proteins' effects share.
    terms, by_protein
        The graph's log densities; and each protein's log likelihood plus the log Jacobian of its scores.
    """

    point: Point
    scores: np.ndarray
    shift: np.ndarray
    terms: list[np.ndarray]
    by_protein: np.ndarray


class Target:
    """The target of one update. Without `evidence`, the effects are the kernel's and only the terms count."""

    def __init__(self, graph: Subgraph, evaluate: Evaluation, evidence: EffectEvidence | None) -> None:
        self.graph, self.evaluate, self.evidence = graph, evaluate, evidence

    def without_shift(self) -> "Target":
        """Return the target in which the effects' common shift stays at zero."""
        return Target(self.graph, self.evaluate, self.evidence and self.evidence._replace(shift_prior=None))

    def start(self, point: Point) -> Place:
        """Return the place of a point."""
        if self.evidence is None:
            return self.at(point, np.zeros((0, 0)), np.zeros(0))
        shift = np.zeros(len(self.evidence.information))
        scores = normal_posterior.to_scores(self._posterior(point, shift), stacked(self.graph, point))
        return self.at(point, scores, shift)

    def at(self, point: Point, scores: np.ndarray, shift: np.ndarray) -> Place:
        """Return the place with these scores. The point's own coefficients are not used."""
        if self.evidence is None:
            return Place(
                point, scores, shift, self.evaluate(point, *self.graph.terms), np.zeros(self.graph.proteins)
            )
        normal = self._posterior(point, shift)
        point = point | unstacked(self.graph, normal_posterior.from_scores(normal, scores))
        seam, *terms = self.evaluate(point, SEAM, *self.graph.terms)
        by_protein = normal_posterior.log_likelihood(*self.evidence[:2], _dense(seam.T + shift[:, None]))
        by_protein += np.log(normal.factor.diagonal().T).sum(axis=0)
        return Place(point, scores, shift, terms, by_protein)

    def gain(self, new: Place, old: Place, rows: Rows, count: int) -> np.ndarray:
        """Return how much higher the log density is at `new`, for each of a variable's `count` rows."""
        if rows.of_terms is None or rows.of_proteins is None:
            pairs = [*zip(new.terms, old.terms, strict=True), (new.by_protein, old.by_protein)]
            return np.full(count, sum(np.sum(a - b) for a, b in pairs if a is not b))
        total = sum_by_owner(new.by_protein - old.by_protein, rows.of_proteins, count)
        for k, owners in rows.of_terms.items():
            total += sum_by_owner(new.terms[k] - old.terms[k], owners, count)
        return total

    def merged(self, new: Place, old: Place, rows: Rows, accepted: np.ndarray, name: str | None) -> Place:
        """Return `old` with the accepted rows of a variable from `new`, and all that follows from them."""
        if rows.of_terms is None or rows.of_proteins is None:
            return new if accepted[rows.chosen[0]] else old
        taken = np.append(accepted, False)  # for what depends on no row
        of_proteins, terms = taken[rows.of_proteins], list(old.terms)
        for k, owners in rows.of_terms.items():
            terms[k] = np.where(taken[owners], new.terms[k], old.terms[k])
        flags = {own.name: of_proteins for own in self.graph.coefficients} | (
            {name: accepted} if name else {}
        )
        point = old.point | {n: choose_rows(flag, new.point[n], old.point[n]) for n, flag in flags.items()}
        scores = old.scores if new.scores is old.scores else np.where(of_proteins, new.scores, old.scores)
        return Place(point, scores, old.shift, terms, np.where(of_proteins, new.by_protein, old.by_protein))

    def _posterior(self, point: Point, shift: np.ndarray) -> normal_posterior.Posterior:
        assert self.evidence is not None
        offset, *normal = self.evaluate(point, OFFSET, LOADINGS, MEAN, SD)
        offset = _dense(offset + shift[:, None])
        return normal_posterior.posterior(
            *self.evidence[:2], offset, self.graph.entries, *map(_dense, normal)
        )


def stacked(graph: Subgraph, point: Point) -> np.ndarray:
    """Return all coefficients, by proteins."""
    rows = [point[own.name].T.reshape(own.width, -1) for own in graph.coefficients]
    return _dense(np.vstack([np.empty((0, graph.proteins)), *rows]))


def unstacked(graph: Subgraph, values: np.ndarray) -> Point:
    """Return the inverse of `stacked`. Proteins stay adjacent in memory, which keeps NumPy's loops long."""
    point, start = {}, 0
    for own in graph.coefficients:
        point[own.name] = values[start : (start := start + own.width)].T.reshape(own.shape)
    return point


def sum_by_owner(values: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    """Add up the values of each of `count` owners. Those of -1 are left out."""
    return np.bincount(owners.ravel("F") + 1, np.ravel(values, "F"), count + 1)[1:]


def choose_rows(flags: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Take the flagged rows from `new`. One flag stands for the whole array."""
    return np.where(flags if len(flags) > 1 else flags[0], new.T, old.T).T


def _dense(values: np.ndarray) -> np.ndarray:
    """Return the one kind of array that the functions are compiled for."""
    is_dense = values.flags.c_contiguous and values.flags.writeable and values.dtype == float
    return values if is_dense else np.array(values, float, order="C")
