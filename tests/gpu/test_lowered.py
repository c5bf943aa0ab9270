"""Two things that only an accelerator gets wrong, found in the programs that are lowered for it.

It takes a product of default precision in TF32, and deletes a cast down that feeds a cast up.
"""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core import programs
from tests.compilations import forget_programs
from tests.gpu import checks

# XLA moves a cast past these, and so brings two casts together.
_RESHAPES = {f"stablehlo.{x}" for x in ("reshape", "transpose", "broadcast_in_dim", "slice")}


def loose_products(lowered):
    lines = lowered.as_text().splitlines()
    products = [x for x in lines if re.search(r"stablehlo\.(dot_general|convolution)\b", x)]
    assert products
    return [line for line in products if "HIGHEST" not in line]


def round_trips(lowered):
    """The casts to a wider float whose operand has just been cast to a narrower one."""
    functions = {str(f.name).strip('"'): f for f in lowered.compiler_ir().body.operations}
    found = []

    def bits(value):
        return int(width[1]) if (width := re.search(r"f(\d+)>$", str(value.type))) else None

    def walk(block, narrowed):
        """Which of the block's results have been narrowed, given the values that have."""
        for op in block.operations:
            given, name = [x in narrowed for x in op.operands], op.operation.name
            if name == "func.call":
                body = functions[op.callee.value].regions[0].blocks[0]
                given = walk(body, {x for x, y in zip(body.arguments, given, strict=True) if y})
                narrowed |= {x for x, y in zip(op.results, given, strict=True) if y}
            elif name == "stablehlo.convert" and bits(op.operands[0]) and bits(op.result):
                change = bits(op.result) - bits(op.operands[0])
                found.extend([str(op)] * (change > 0 and given[0]))
                narrowed |= {op.result} if change < 0 or given[0] else set()
            elif name in _RESHAPES and given[0]:
                narrowed.add(op.result)
            for region in op.regions:
                walk(region.blocks[0], narrowed)
        return given

    walk(functions["main"].regions[0].blocks[0], set())
    return found


def test_both_faults_are_found_where_they_are_planted():
    def lowered(between):
        narrow = jax.jit(lambda x: x.astype(np.float32))
        return jax.jit(lambda x: x @ between(narrow(x).T).astype(float)).lower(np.eye(2))

    assert len(round_trips(lowered(lambda x: x))) == len(loose_products(lowered(abs))) == 1
    assert not round_trips(lowered(jax.lax.optimization_barrier))


@pytest.mark.parametrize(
    "check",
    [
        checks.test_the_float64_finish_certifies_the_params_that_it_returns,
        checks.test_float64_potentials_are_not_forgiven_the_rounding_of_float32,
    ],
    ids=["finish", "potentials"],
)
@pytest.mark.exhaustive
def test_no_certificate_rests_on_a_round_trip_through_float32(check, monkeypatch):
    each, compile_and_save = [], programs.compile_and_save

    def recording(lowered, file):
        each.append(lowered)
        compile_and_save(lowered, file)

    forget_programs()
    monkeypatch.setattr(programs, "compile_and_save", recording)
    check()
    assert any(re.search(r"f64>\) -> tensor<[\dx]*f32>", x.as_text()) for x in each)
    assert not [cast for lowered in each for cast in round_trips(lowered)]


class Smoothing(jb.LinearOperator):
    taps: jax.Array

    def apply(self, x):
        one = jnp.reshape(x, (1, 1, -1)), self.taps[None, None]
        return jax.lax.conv_general_dilated(*one, (1,), "SAME").ravel()

    def adjoint(self, y):
        return Smoothing(self.taps[::-1]).apply(y)

    def input_zeros(self):
        return jnp.zeros(60, self.taps.dtype)


class HalfSquare(jb.ConvexFunction):
    def value(self, x):
        return x @ x / 2

    def conjugate(self, y):
        return y @ y / 2

    def prox(self, x, step=1.0):
        return x / (1 + step)


@jax.custom_jvp
def with_a_rule(p, q):
    return p @ q


with_a_rule.defjvps(lambda dp, _, p, q: dp @ q, lambda dq, _, p, q: p @ dq)


def _transport(M):
    return jb.solve(jb.Transport(M, M + 1, epsilon=0.1, cost=lambda p, q: 1 - with_a_rule(p, q)))


def _bands(M):
    nominal = np.full((3, 5), 0.2, M.dtype)
    return jb.solve(
        jb.BandProblem(lambda _, x: x @ M @ x, nominal / 2, 2 * nominal, grid=np.arange(5))
    )


def _divergence(M):
    divergence = jb.BregmanDivergence(
        lambda x: M[0] @ jnp.stack([x**2, x**4, jnp.exp(x)]), domain=(0, None)
    )
    return jb.solve(jb.BregmanProjection(M[0], M[:1], M[0, :1], divergence=divergence))


def _subclasses(M):
    return jb.solve(jb.SaddlePoint(jb.Shifted(jb.L1(), 1.0), HalfSquare(), Smoothing(M[0])))


@pytest.mark.parametrize(
    "solve", [_transport, _bands, _divergence, _subclasses], ids=lambda f: f.__name__.strip("_")
)
@pytest.mark.quick_only(solve=(_transport,))
def test_a_users_products_have_the_highest_precision_in_the_solve_and_its_gradient(solve):
    def loss(M):
        solution = solve(M)
        return solution.value + jnp.sum(solution.params[0] ** 2)

    assert not loose_products(jax.jit(jax.grad(loss)).lower(np.eye(3, dtype=np.float32) + 1))


def test_so_do_those_of_a_prior():
    def mean(M):
        prior = jb.Separable(lambda u: (u[:, None] ** 2 * M) @ M[0])
        return jb.posterior_mean(M[0], prior, t=1, epsilon=1).mean

    assert not loose_products(jax.jit(mean).lower(np.eye(3, dtype=np.float32) + 1))
