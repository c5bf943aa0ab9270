"""User functions share a compiled program exactly when they and their derivatives agree."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import entr, logit, xlog1py, xlogy

from jaxopt_bregman.core.closure import Closure

X = np.ones(1)


def with_rule(s):
    f = jax.custom_jvp(lambda x: jnp.sum(x**2))
    f.defjvp(lambda p, t: (f(p[0]), jnp.sum(s * p[0] * t[0])))
    return f


def with_array_in_rule(s):
    return with_rule(np.array([s]))


def with_rule_per_argument(s):
    f = jax.custom_jvp(lambda x: jnp.sum(x**2))
    f.defjvps(lambda t, _, x: s * jnp.sum(x * t))
    return f


def with_filtered_rule(s):
    f = eqx.filter_custom_jvp(lambda x: jnp.sum(x**2))
    f.def_jvp(lambda p, t: (f(p[0]), s * jnp.sum(p[0] * t[0])))
    return f


def with_reverse_rule(s):
    f = jax.custom_vjp(lambda x: jnp.sum(x**2))
    f.defvjp(lambda x: (f(x), x), lambda x, g: (s * g * x,))
    return f


def with_rule_in_a_branch(s):
    return jax.jit(lambda x: jax.lax.cond(x[0] > 0, with_rule(s), jnp.sum, x))


@pytest.mark.parametrize(
    "make",
    [
        with_rule,
        with_array_in_rule,
        with_rule_per_argument,
        with_filtered_rule,
        with_reverse_rule,
        with_rule_in_a_branch,
    ],
)
def test_functions_that_differ_only_in_a_rule_have_their_own_derivatives(make):
    slope = eqx.filter_jit(lambda f, x: jax.grad(f)(x))
    assert [slope(Closure(make(s), X), X)[0] for s in (3.0, 2.0)] == [3, 2]


def test_so_have_those_that_differ_in_the_rule_of_a_rule():
    def make(s):
        f = jax.custom_jvp(lambda x: jnp.sum(x**3) / 3)
        f.defjvp(lambda p, t: (f(p[0]), with_rule(s)(p[0]) * t[0][0]))
        return f

    bend = eqx.filter_jit(lambda f, x: jax.hessian(f)(x))
    assert [bend(Closure(make(s), X), X)[0, 0] for s in (3.0, 2.0)] == [3, 2]


@pytest.mark.parametrize(
    "part",
    [
        jax.nn.softplus,
        jax.nn.relu,
        jax.nn.logsumexp,
        entr,
        logit,
        lambda x: xlogy(x, x) + xlog1py(x, x) + jnp.logaddexp(x, 1.0),
        lambda x: with_rule(2.0)(x),
        lambda x: with_array_in_rule(2.0)(x),
        lambda x: with_filtered_rule(2.0)(x),
    ],
)
def test_a_new_closure_over_new_values_is_the_same_program(part):
    first, second = (Closure(lambda x, a=a: jnp.sum(part(a * x)), X) for a in (X / 2, X / 3))
    assert jax.tree.structure(first) == jax.tree.structure(second)


def test_a_rule_that_cannot_be_traced_does_no_harm_until_it_is_needed():
    def refuse(primals, tangents):
        raise NotImplementedError("no derivative")

    f = jax.custom_jvp(lambda x: jnp.sum(x**2))
    f.defjvp(refuse)
    closure = Closure(f, X)
    assert closure(X) == 1
    with pytest.raises(NotImplementedError, match="no derivative"):
        jax.grad(closure)(X)
