"""Arrays that offer DLPack and refuse to become NumPy's, as CuPy's and PyTorch's on a GPU do."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core import dlpack
from jaxopt_bregman.core.arrays import aligned_empty, as_float


class Foreign:
    def __init__(self, array):
        array = np.asarray(array)
        self.memory = aligned_empty(array.shape, array.dtype)  # JAX would not need to copy it.
        self.memory[...] = array
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype

    def __len__(self):
        return len(self.memory)

    def __dlpack__(self, **options):
        return self.memory.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.memory.__dlpack_device__()

    def __array__(self, *args, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


@pytest.fixture(params=["host", "device"])
def _either_way(request, monkeypatch):
    if request.param == "device":
        monkeypatch.setattr(dlpack, "_HOST", ())


rng = np.random.default_rng(0)
X, Y = rng.uniform(1, 2, (2, 12, 3)).astype(np.float32)
ROW, COLUMN, LABELS = X[0], X[:, 0], np.arange(12) % 3
CHANNEL = X / X.sum(axis=1, keepdims=True)
TV = jb.TotalVariation

BUILDERS = {
    "glm": lambda a: jb.GLM(
        a(X),
        a(LABELS > 0),
        l1=a(ROW[0]),
        sample_weight=a(COLUMN),
        offset=a(COLUMN),
        penalty_factor=a(ROW),
        bounds=(a(-ROW), a(ROW)),
    ),
    "classes": lambda a: jb.GLM(a(X), a(LABELS), family="multinomial", groups=a(LABELS[:3])),
    "cox": lambda a: jb.GLM(a(X), (a(COLUMN), a(LABELS > 0)), family="cox", strata=a(LABELS)),
    "maxent": lambda a: jb.MaxEnt(a(X), a(ROW), prior=a(COLUMN), l1=a(ROW)),
    "samples": lambda a: jb.MaxEnt.from_samples(a(X), a(LABELS), sample_weight=a(COLUMN)),
    "potential": lambda a: jb.MaxEnt(a(X), a(ROW), potential=jb.GroupL1(a(LABELS[:3]), a(ROW))),
    "bands": lambda a: jb.BandProblem(
        jb.WeightedKL(a(ROW[:2])), a(X.T / 9), a(X.T), grid=a(np.sort(COLUMN)), weights=a(COLUMN)
    ),
    "detection": lambda a: jb.BandProblem(
        jb.DetectionCost(a(X.T[:2])), a(X.T[:2] / 9), a(X.T[:2]), grid=a(np.arange(12))
    ),
    "game": lambda a: jb.MatrixGame(a(X), temperature=a(ROW[:2])),
    "projection": lambda a: jb.BregmanProjection(
        a(COLUMN), a(X.T), lower=a(ROW), bounds=(0, a(COLUMN)), divergence=jb.KL(weights=a(COLUMN))
    ),
    "young": lambda a: jb.YoungProgram(a(X.T), a(COLUMN), a(COLUMN), phi=jnp.reciprocal),
    "scaling": lambda a: jb.MatrixScaling(a(X), {0: a(Y.sum(axis=1)), 1: a(Y.sum(axis=0))}),
    "transport": lambda a: jb.Transport(a(X), a(Y), a(COLUMN), a(COLUMN), epsilon=a(ROW[0])),
    "costs": lambda a: jb.Transport.from_cost(a(X), a(COLUMN), a(ROW), epsilon=1),
    "capacity": lambda a: jb.ChannelCapacity(
        a(CHANNEL),
        uncertainty=jb.AffineUncertainty(a(0 * X[None]), jb.Box(a(-ROW[:1]), a(ROW[:1]))),
        cost=a(COLUMN),
        budget=2,
    ),
    "intervals": lambda a: jb.ChannelCapacity(
        a(CHANNEL), uncertainty=jb.IntervalUncertainty(a(CHANNEL / 2), a(2 * CHANNEL))
    ),
    "compound": lambda a: jb.ChannelCapacity(
        a(CHANNEL), uncertainty=jb.FiniteUncertainty([a(CHANNEL), a(CHANNEL)])
    ),
    "rate": lambda a: jb.RateDistortion(a(CHANNEL[0]), a(X.T), budget=a(ROW[0])),
    "denoise": lambda a: jb.Denoise(a(X), TV(a(Y)), t=a(ROW[0])),
    "blur": lambda a: jb.Restore(a(X), jb.Convolution(a(Y[:3])), TV(), t=1, bounds=(0, a(Y))),
    "mask": lambda a: jb.Restore(a(X), jb.Mask(a(Y > 1.5)), TV((a(Y[1:]), 1.0)), t=1),
    "saddle": lambda a: jb.SaddlePoint(
        jb.Tilted(jb.L1(a(ROW)), a(ROW)), jb.Shifted(jb.SquaredNorm(), a(COLUMN)), a(X)
    ),
    "front": lambda a: jb.HamiltonJacobi(
        jb.L2(), jb.Composed(jb.LogisticLoss(a(LABELS > 0), a(COLUMN)), a(X)), x=a(ROW), t=1
    ),
    "minimize": lambda a: jb.Minimize(jnp.sum, jb.Box(a(-ROW), a(ROW)), like=a(ROW)),
    "min-max": lambda a: jb.MinMax(jnp.vdot, jb.Ball(), jb.Simplex(), like=(a(ROW), a(ROW))),
    "softmax": lambda a: jb.layers.ConstrainedSoftmax(a(X.T), a(ROW), bounds=(0, a(COLUMN))),
    "layers": lambda a: (jb.layers.Equilibrium(a(X)), jb.layers.TVDenoiser(a(Y))),
    "params": lambda a: jb.GLM(X, LABELS > 0).as_params((a(ROW), a(ROW[0]))),
}


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", BUILDERS)
def test_every_argument_gives_what_numpys_array_gives(name):
    own, usual = (jax.tree.leaves(BUILDERS[name](a)) for a in (Foreign, np.asarray))
    chex.assert_trees_all_close(own, usual, rtol=1e-6)
    assert [jnp.result_type(x) for x in own] == [jnp.result_type(x) for x in usual]


@pytest.mark.usefixtures("_either_way")
def test_a_later_write_does_not_change_the_problem():
    given = Foreign(X)
    game = jb.MatrixGame(given)
    given.memory[...] = 0
    np.testing.assert_array_equal(game.payoff, X)


@pytest.mark.usefixtures("_either_way")
def test_without_x64_a_large_integer_is_rounded_and_does_not_wrap_around():
    stamps = np.array([1_700_000_000_000, -3])
    with jax.enable_x64(False):
        np.testing.assert_array_equal(as_float("X", Foreign(stamps)), stamps.astype(np.float32))
        assert jb.MaxEnt.from_samples(X, Foreign(np.array([4, 4]))).targets == pytest.approx(X[4])


@pytest.mark.usefixtures("_either_way")
def test_a_calibration_takes_them_as_a_matrix_and_as_columns():
    weights = np.exp(COLUMN)
    means = {0: np.average(COLUMN, weights=weights * Y[:, 0])}
    for data in Foreign(X), {0: Foreign(COLUMN)}:
        options = {"within": Foreign(0.0), "ratio_bounds": (Foreign(0.1), Foreign(99.0))}
        options |= {"weights": Foreign(Y[:, 0]), "total": weights @ Y[:, 0]}
        fit = jb.calibrate(data, means=means, **options)
        np.testing.assert_allclose(fit.weights, weights * Y[:, 0], rtol=1e-3)
