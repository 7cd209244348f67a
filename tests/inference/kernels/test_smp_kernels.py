import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.engine.mixing import rhat_and_ess
from protmiss.inference.kernels.smp.layout import condense, detection_density
from protmiss.models import m5, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore:smp treats")


def sample(model, draws=1000):
    return sample_gibbs(kernel_for(declaration_of(model)), Settings(draws, cores=1)).recorded


@given(offset=st.floats(-6, 6), slope=st.floats(-6, 6), spread=st.floats(0.01, 5))
def test_the_condensed_likelihood_equals_the_full_sum(offset, slope, spread):
    values = np.random.default_rng(1).normal(0, spread, 5000)
    expected = special.log_ndtr(offset + slope * values).sum()
    assert detection_density(condense(values), offset, slope) == pytest.approx(expected, abs=5000e-9)


def test_a_flat_detection_curve_gives_m3(assert_same_posterior):
    exp = simulate_m5(40)[0]
    m3 = sample(m5.build(exp, selection=False))
    assert "detection_offset" not in m3
    assert_same_posterior(m3, sample(m5.build(exp, priors={"fixed_slope": 0})))


def test_the_order_of_features_does_not_matter(assert_same_posterior):
    exp = simulate_smp(20, replicates=2)[0]
    first = np.unique(exp["protein"], return_index=True)[1]
    rest = np.random.default_rng(1).permutation(np.setdiff1d(range(exp.sizes["feature"]), first))
    shuffled = exp.isel(feature=[*np.sort(first), *rest])
    assert_same_posterior(sample(smp.build(shuffled), 800), sample(smp.build(exp), 800))


def test_frozen_variables_stay_while_the_others_move():
    exp = simulate_smp(10, replicates=2)[0]
    paired = smp.build(exp.assign_coords(subject=exp["block"]), population=True)
    for declaration in map(declaration_of, [paired, m5.build(simulate_m5(10)[0])]):
        shared = kernel_for(declaration).shared
        for frozen in [shared, shared[::2], shared[1::2]]:
            kernel, rng = kernel_for(declaration, frozen), np.random.default_rng(1)
            state = kernel.initial_state(rng)
            before = kernel.to_point(state, rng)
            kernel.sweep(state, rng, True)
            after = kernel.to_point(state, rng)
            assert {name for name in before if np.array_equal(before[name], after[name])} == set(frozen)


def test_a_hard_threshold_is_found():
    draws = sample(m5.build(simulate_m5(100, detection=lambda intensity: intensity > 18)[0]), 300)
    assert np.median(draws["detection_slope"]) > 10
    assert np.median(-draws["detection_intercept"] / draws["detection_slope"]) == pytest.approx(18, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"fold_change_variance": 0.0}, {"detection": np.ones_like}])
def test_every_fold_change_mixes(options):
    effect = sample(m5.build(simulate_m5(100, **options)[0]), 1000)["effect"]
    rhat, ess = rhat_and_ess(np.moveaxis(effect[..., 1], 2, 0))
    assert rhat.max() < 1.05
    assert np.median(ess) > 800
