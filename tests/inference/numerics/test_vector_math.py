import numpy as np
import pytest
from scipy import special, stats

from protmiss.inference.numerics import stacked_matrices, vector_math
from protmiss.inference.updates import gaussian_block


def over(function, *arguments):
    return np.array([function(*values) for values in zip(*map(np.float32, arguments), strict=True)], float)


def grid(low, high):
    return np.linspace(low, high, 801).astype(np.float32).astype(float)


def test_exp_and_log():
    x = grid(-40, 40)
    np.testing.assert_allclose(over(vector_math.exp, x), np.exp(x), rtol=5e-6)
    np.testing.assert_allclose(over(vector_math.log, np.exp(x)), x, rtol=1e-6, atol=1e-6)


def test_the_probit_far_into_both_tails():
    x = grid(-40, 40)
    factor, exponent = over(vector_math.probit_parts, x).T
    np.testing.assert_allclose(np.log(factor) + exponent, special.log_ndtr(x), rtol=1e-6, atol=1e-6)
    mills = np.exp(stats.norm.logpdf(x) - special.log_ndtr(x))
    np.testing.assert_allclose(over(vector_math.mills_ratio, x), mills, rtol=2e-5, atol=1e-20)


@pytest.mark.parametrize("lower", [-30, -3, -0.1, 0, 0.5, 4, 30])
def test_truncated_quantiles(lower):
    uniform = grid(1e-6, 1 - 1e-6)
    expected = -special.ndtri_exp(np.log(uniform) + special.log_ndtr(-lower))
    found = over(vector_math.normal_above, np.full(len(uniform), lower), uniform)
    np.testing.assert_allclose(found, expected, atol=5e-5)


def test_streams_are_normal_and_independent():
    rng, size = np.random.default_rng(0), 200_000
    (first, row), (second, _) = (
        vector_math.standard_normals(vector_math.stream(rng), 2, size) for _ in range(2)
    )
    assert stats.kstest(first, "norm").pvalue > 0.001
    for a, b in [
        (first, second),
        (first, row),
        (first[1:], first[:-1]),
        (first[256:], first[:-256]),
        (first[1:] ** 2, first[:-1] ** 2),
    ]:
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(size)


@pytest.mark.parametrize("size", [1, 5])
def test_stacked_algebra_equals_lapack(size):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(300, size, size + 2))
    matrices, vectors = roots @ roots.transpose(0, 2, 1), rng.normal(size=(size, 300))
    stack, scales, direction = matrices.transpose(1, 2, 0).copy(), np.array([0.1, 2]), np.ones(size)
    grid = gaussian_block.ScaleGrid(scales, np.outer(scales, direction), np.eye(size), np.full(300, 1.5))
    found = gaussian_block.scale_likelihood(stack, vectors, grid)
    last = [
        stats.multivariate_normal(s * direction, matrices[-1] + s**2 * np.eye(size)) for s in 1.5 * scales
    ]
    expected = [normal.logpdf(vectors[:, -1]) for normal in last]
    assert np.diff(np.log(found[:, -1])) == pytest.approx(np.diff(expected), abs=1e-5)
    stacked_matrices.cholesky(stack)
    np.testing.assert_allclose(
        stacked_matrices.inverse(stack).transpose(2, 0, 1), np.linalg.inv(matrices), 1e-7
    )
