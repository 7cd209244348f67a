"""The draws of each site's effects net of its protein's, for a result that has a proteome."""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.estimability import seen_in_runs
from protmiss.experiment.result import design_of, experiment_of, settings_of
from protmiss.inference import net_change
from protmiss.inference.engine.effect_summaries import effect_draws
from protmiss.inference.net_change import Likelihood

BLOCK = 100
"""The sites or proteins whose draws are worked on at a time."""

_PROTEIN_STATUS = np.array(["missing", "one_sided", "both_sides"], dtype=object)
_FALL = 0.5  # in log2; less than that may be the prior's own spread around no change


def by_unit(effect: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return some proteins' or sites' draws as those by terms by the draws of all chains."""
    return effect[:, :, chosen].transpose(2, 3, 0, 1).reshape(len(chosen), effect.shape[3], -1)


class NetEffects:
    """Makes the draws when they are needed, since storing them would double a fit's memory.

    Each site has a generator of its own, so its draws do not depend on which others are asked for.
    """

    def __init__(self, result: xr.DataTree) -> None:
        design, proteome = design_of(result), result["proteome"].to_dataset()
        self.stored = {str(name): values.to_numpy() for name, values in proteome.items()}
        self.parent, self.names = self.stored["parent_number"], proteome["parent"].to_numpy().astype(object)
        self.basis, from_runs, self.terms = net_change.coordinates_of(design)
        self.to_coordinates = from_runs @ design.matrix[design.is_target]
        self.seed = settings_of(result).get("seed") or 0
        self.unshrunk = effect_draws(result, "unshrunk") if "unshrunk" in result.children else None
        in_group = pd.get_dummies(design.group[design.is_target]).to_numpy(float)
        in_group = in_group / in_group.sum(axis=0)
        self.group_rows = (in_group.T @ design.matrix[design.is_target]).astype(np.float32)
        seen = seen_in_runs(experiment_of(result))[:, design.is_target]
        self.is_sparse = seen @ in_group < 0.5 - 1e-9
        self.site_values, self.protein_values = seen.sum(axis=1), self.stored["has_value"].sum(axis=1)

    def learn_shares(self) -> list[np.ndarray]:
        """Return, as terms by scales, the shares of the sites' net changes, and then those of their own."""
        sites = np.flatnonzero(self.parent >= 0)
        tables = np.empty((2, len(sites), len(self.terms), len(net_change.SCALES)))
        for start in range(0, len(sites), BLOCK):
            for table, likelihood in zip(
                tables, self._likelihoods(sites[start : start + BLOCK]), strict=True
            ):
                table[start : start + BLOCK] = net_change.scale_log_likelihoods(likelihood, self.terms)
        return [net_change.learn_shares(table) for table in tables]

    def protein_sides(self, contrasts: Sequence[Contrast]) -> np.ndarray:
        """Tell, as sides by sites by contrasts, where the proteome has a value of the site's protein."""
        sides = np.stack([contrast.sides for contrast in contrasts], axis=2)
        return (self.stored["has_value"] @ sides)[:, self.parent] & (self.parent >= 0)[:, None]

    def has_protein(self, contrasts: Sequence[Contrast]) -> np.ndarray:
        """Tell, as sites by contrasts, whether the protein has a value in the runs that are compared."""
        return self.protein_sides(contrasts).any(axis=0)

    def only_for(self, is_adjusted: np.ndarray) -> "NetEffects":
        """Return the same, with the other sites taken to have no protein."""
        chosen = copy.copy(self)
        chosen.parent = np.where(is_adjusted, self.parent, -1)
        return chosen

    def protein_changes(self, contrasts: Sequence[Contrast]) -> dict[str, np.ndarray]:
        """Return the name, status, change and deviation of each site's protein, as sites by contrasts."""
        weights, found = np.array([contrast.weights for contrast in contrasts]), self.has_protein(contrasts)
        change = np.einsum("pa,ca->pc", self.stored["effect_mean"], weights)
        variance = np.einsum("ca,pab,cb->pc", weights, self.stored["effect_covariance"], weights)
        return {
            "matched_protein": np.where(found, self.names[self.parent, None], ""),
            "status_protein": np.choose(self.protein_sides(contrasts).sum(axis=0), _PROTEIN_STATUS),
            "log2fc_protein": np.where(found, change[self.parent], np.nan),
            "sd_protein": np.where(found, np.sqrt(variance)[self.parent], np.nan),
        }

    def posterior(self, own: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Return draws like `own`: sites by terms by chains by draws. Unmatched sites keep theirs."""
        has_parent, net = self.parent[sites] >= 0, own.reshape(*own.shape[:2], -1).astype(np.float32)
        if has_parent.any():
            net[has_parent] = self._net(net[has_parent], sites[has_parent])
        return net.reshape(own.shape)

    def unshrunk_difference(self, own: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Do as `posterior` does, for the unshrunk draws."""
        has_parent = (self.parent[sites] >= 0)[:, None, None]
        return own - (has_parent * self._protein_draws(sites, own[0, 0].size)).reshape(own.shape)

    def _net(self, own: np.ndarray, sites: np.ndarray) -> np.ndarray:
        count = own.shape[2]
        normals = np.empty((len(sites), self.basis.shape[1], count), np.float32)
        uniforms = np.empty((len(sites), len(self.terms), count), np.float32)
        for row, site in enumerate(sites.tolist()):
            rng = np.random.Generator(np.random.SFC64([self.seed, site]))
            rng.standard_normal(dtype=np.float32, out=normals[row])
            # One draw from each stratum, so that a scale's share of the draws is its probability.
            uniforms[row] = [(rng.permutation(count) + rng.random()) / count for _ in self.terms]
        if "net_share" not in self.stored:
            return own - self._protein_posterior(sites, normals)

        def draw(likelihood: Likelihood, shares: str, rows: np.ndarray | slice) -> np.ndarray:
            chosen = Likelihood(*(part[rows] for part in likelihood))
            drawn = net_change.draw_net(
                chosen, self.terms, self.stored[shares], normals[rows], uniforms[rows]
            )
            return self.basis.astype(np.float32) @ drawn

        of_net, of_site = self._likelihoods(sites)
        net, sparse = draw(of_net, "net_share", slice(None)), self.is_sparse[sites]
        if len(rows := np.flatnonzero(sparse.any(axis=1) & ~sparse.all(axis=1))):
            is_taken = self._told_by_gaps(sites[rows], own[rows], draw(of_site, "own_share", rows), net[rows])
            plain = own[rows] - self._protein_posterior(sites[rows], normals[rows])
            net[rows] = np.where(is_taken[:, None], plain, net[rows])
        return net

    def _told_by_gaps(
        self, sites: np.ndarray, own: np.ndarray, rough: np.ndarray, net: np.ndarray
    ) -> np.ndarray:
        """Tell which draws should be plain differences, so that the evidence of a group's gaps counts.

        Gaps say that a site may have fallen below both zero and its protein, and a normal likelihood loses
        that. The site's `own` posterior has it, and the `rough` one from that likelihood has not. Their ratio
        of the odds of a fall multiplies the odds in `net`, and own draws of a fall make up the difference.
        """
        sparse, count = self.is_sparse[sites], own.shape[2]
        elsewhere = (~sparse @ self.group_rows / np.sum(~sparse, axis=1, keepdims=True)).astype(np.float32)
        directions = (self.group_rows - elsewhere[:, None]) * sparse[..., None]
        protein = directions @ self._protein_draws(sites, count)
        limit = np.minimum(protein, 0) - _FALL
        changes = directions @ own, directions @ rough, directions @ net + protein
        falls = [np.any(change < limit, axis=1) for change in changes]
        in_own, in_rough, in_net = ((fall.sum(axis=1, keepdims=True) + 0.5) / (count + 1) for fall in falls)
        wanted = (expit(logit(in_net) + logit(in_own) - logit(in_rough)) - in_net) / (1 - in_net)
        kept = np.floor(np.cumsum(falls[0], axis=1) * np.clip(wanted / in_own, 0, 1))
        return np.diff(kept, axis=1, prepend=0) > 0

    def _likelihoods(self, sites: np.ndarray) -> tuple[Likelihood, Likelihood]:
        """Return the likelihood of the net effects, and that of the sites' own."""
        assert self.unshrunk is not None
        site, protein = (
            net_change.likelihood_of(
                self.to_coordinates @ by_unit(draws, rows), values[rows] - 1 - len(self.basis.T)
            )
            for draws, rows, values in [
                (self.unshrunk, sites, self.site_values),
                (self.stored["effect"], self.parent[sites], self.protein_values),
            ]
        )
        return net_change.difference(site, protein), site

    def _protein_draws(self, sites: np.ndarray, count: int) -> np.ndarray:
        """Return the unshrunk draws, last first: two fits with one seed may share their random numbers."""
        draws = by_unit(self.stored["effect"], self.parent[sites])
        return draws.take(-1 - np.arange(count), axis=2, mode="wrap")

    def _protein_posterior(self, sites: np.ndarray, normals: np.ndarray) -> np.ndarray:
        basis, parents = self.basis, self.parent[sites]
        root = basis @ np.linalg.cholesky(basis.T @ self.stored["effect_covariance"][parents] @ basis)
        return (
            self.stored["effect_mean"][parents, :, None].astype(np.float32)
            + root.astype(np.float32) @ normals
        )
