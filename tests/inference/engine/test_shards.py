import numpy as np
import pytest

from protmiss.experiment.errors import InputError
from protmiss.inference.engine import checkpoint
from protmiss.inference.engine.checkpoint import Checkpoint
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.engine.shards import _Shard, sample_shards
from protmiss.models import badmm, robust, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.robust import simulate_robust

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
SHORT = Settings(draws=4, tune=4, cores=1)


def in_shards(model, count, settings, saved=None):
    return sample_shards(declaration_of(model), model.named_vars_to_dims, count, settings, saved)


@pytest.mark.parametrize("module", [robust, smp, badmm], ids=["robust", "smp", "badmm"])
def test_shards_agree_with_the_joint_fit(module):
    exp = (simulate(400) if module is badmm else simulate_robust(400, mean_features=3))[0]
    model = module.build(exp.isel(feature=np.random.default_rng(0).permutation(exp.sizes["feature"])))
    declaration, settings = declaration_of(model), Settings(draws=120, tune=60, chains=1)
    sharded, joint = in_shards(model, 2, settings), sample_gibbs(kernel_for(declaration), settings)
    ours, theirs = (np.diff(draws.recorded["effect"][0])[..., 0] for draws in (sharded, joint))
    # With some 50 effective draws on each side, Monte Carlo error alone makes this 0.2.
    assert np.sqrt(np.mean((ours.mean(axis=0) - theirs.mean(axis=0)) ** 2 / theirs.var(axis=0))) < 0.4
    assert np.median(ours.std(axis=0) / theirs.std(axis=0)) == pytest.approx(1, abs=0.25)
    for name in ("abundance", "feature_level"):
        assert np.corrcoef(sharded.mean[name].ravel(), joint.mean[name].ravel())[0, 1] > 0.95

    learnt = {name: joint.recorded[name][0, -1] for name in kernel_for(declaration).shared}
    held = _Shard(1, declaration, learnt, Settings(draws=2, tune=7, chains=1), None).finish()[0].recorded
    for name, value in learnt.items():
        np.testing.assert_allclose(held[name][-1], value, atol=1e-9, err_msg=name)


def test_a_sharded_fit_resumes_within_a_later_shard(tmp_path, monkeypatch):
    class StopInTheSecond(Checkpoint):
        def save(self, shard, chains):
            super().save(shard, chains)
            self.seconds = 0
            if shard == 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    model = robust.build(simulate_robust(90)[0])
    fit = tmp_path, declaration_of(model), SHORT, 3
    with pytest.raises(KeyboardInterrupt):
        in_shards(model, 3, SHORT, StopInTheSecond(*fit))
    np.testing.assert_equal(
        vars(in_shards(model, 3, SHORT, Checkpoint(*fit))), vars(in_shards(model, 3, SHORT))
    )


def test_a_shard_that_lacks_a_term_is_refused():
    exp = simulate_robust(60)[0].fillna(18.0)
    exp["intensity"][0, 0] = np.nan
    with pytest.raises(InputError, match="same terms"):
        in_shards(robust.build(exp), 2, SHORT)
