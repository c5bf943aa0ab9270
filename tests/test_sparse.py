"""Sparse input gives the dense answer in every family that takes it, without being densified."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR

import jaxopt_bregman as jb

RNG = np.random.default_rng(0)
M = RNG.normal(size=(30, 12)) * (RNG.random((30, 12)) < 0.3)
M[:, 0], M[:, 1], M[3] = 0, 0, 0
P = RNG.dirichlet(np.ones(30))
WITH_ONES = np.where(np.arange(12) == 1, 0.3, M)

PROBLEMS = {
    "glm": lambda S: jb.GLM(S(WITH_ONES), M[:, 2:].sum(axis=1) + 9 * P, family="gaussian"),
    "multinomial": lambda S: jb.GLM(S(M), np.arange(30) % 3, family="multinomial", l1=0.02),
    "maxent": lambda S: jb.MaxEnt.from_samples(S(M), S(M[:20]), l1=0.02),
    "game": lambda S: jb.MatrixGame(S(M.T), temperature=0.01),
    "projection": lambda S: jb.BregmanProjection(np.ones(30) / 20, S(M.T), lower=P @ M),
}


@pytest.mark.parametrize(
    ("name", "solver"),
    [*((name, None) for name in PROBLEMS), ("game", jb.PDHG()), ("maxent", jb.PDHG())],
)
@pytest.mark.quick_only(name=["glm", "game"], solver=[None])
def test_the_answer_is_certified_by_the_dense_problem(name, solver):
    sparse, dense = PROBLEMS[name](scipy.sparse.csr_array), PROBLEMS[name](np.asarray)
    # A plain call would make so small a linear model dense.
    solve = jax.jit(jb.solve) if hasattr(sparse, "padding") else jb.solve
    solution = solve(sparse, solver, tol=1e-9)
    value, gap, infeasibility = jb.certify(dense, solution)
    assert solution.converged and gap <= 1e-8 and infeasibility <= 1e-8
    assert value == pytest.approx(float(solution.value), abs=1e-12)
    if hasattr(dense, "predict"):
        new = sparse.predict(solution, scipy.sparse.coo_array(M[:4]))
        np.testing.assert_allclose(new, dense.predict(solution, M[:4]), atol=1e-12)


@pytest.mark.exhaustive
def test_working_sets_of_a_wide_matrix_give_the_dense_answer():
    S = scipy.sparse.random_array((200, 8000), density=0.18, rng=0).tocsr()
    y = S[:, :20].sum(axis=1)
    dense = jb.GLM(S.toarray(), y, family="gaussian", l1=0.01)
    solution = jb.solve(jb.GLM(S, y, family="gaussian", l1=0.01), tol=1e-10)
    assert 15 < np.count_nonzero(solution.params.coef) < 200
    assert jb.certify(dense, solution).gap <= 1e-9


def test_matrices_with_about_as_many_entries_have_the_same_shapes():
    drawn = (scipy.sparse.random_array((100, 50), density=n / 5000, rng=n) for n in (961, 1020))
    one, other = (jax.tree.map(np.shape, jb.MatrixOperator(S)) for S in drawn)
    assert jax.tree.leaves(one) == jax.tree.leaves(other)


def repeated_and_padded(dense):
    places, values = np.argwhere(dense), dense[dense != 0]
    data = (
        np.concatenate([3 * values, -2 * values, [7.0]]),
        np.vstack([places, places, dense.shape]),
    )
    return BCOO(data, shape=dense.shape)


@pytest.mark.parametrize(
    "convert",
    [
        scipy.sparse.csc_matrix,
        scipy.sparse.lil_array,
        BCSR.fromdense,
        lambda dense: BCOO.fromdense(dense, n_batch=1),
        repeated_and_padded,
    ],
)
@pytest.mark.parametrize(
    "dense", [M, np.tile(M, 40), np.zeros((3, 2))], ids=["short", "long", "zero"]
)
@pytest.mark.exhaustive
def test_every_format_has_the_products_and_norms_of_its_dense_form(convert, dense):
    @jax.jit
    def facts(A):
        image = A.apply(jnp.cos(jnp.arange(dense.shape[1], dtype=float)))
        return jnp.hstack([image, A.adjoint(image), A.row_norms(2), A.column_norms(np.inf)])

    own, expected = (facts(jb.MatrixOperator(x)) for x in (convert(dense), dense))
    np.testing.assert_allclose(own, expected, atol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda S: jb.GLM(S, np.arange(S.shape[0]) % 2, l1=0.1),
        lambda S: jb.MaxEnt(S, np.zeros(S.shape[1]), l1=0.1),
        jb.MatrixGame,
        lambda S: jb.BregmanProjection(1.0, S, 1.0),
    ],
    ids=["glm", "maxent", "game", "projection"],
)
@pytest.mark.exhaustive
def test_no_array_in_the_program_is_much_larger_than_the_entries(build):
    size = 200_000
    problem = build(scipy.sparse.eye_array(size))

    def largest(program):
        inner = jax.extend.core.subjaxprs(program)
        sizes = (getattr(v.aval, "size", 0) for step in program.eqns for v in step.outvars)
        return max(0, 0, *sizes, *map(largest, inner))

    assert size <= largest(jax.make_jaxpr(jb.solve)(problem).jaxpr) <= 40 * size


@pytest.mark.exhaustive
def test_errors_name_the_entry_the_conflict_and_the_solvers_that_fit():
    spoiled = scipy.sparse.csr_array(M.T)
    row, column = np.argwhere(M.T)[20]
    spoiled[row, column] = np.nan
    with pytest.raises(ValueError, match=rf"payoff\[{row}, {column}\] is NaN"):
        jb.solve(jb.MatrixGame(spoiled, temperature=0.01), tol=1e-9)
    impossible = jb.BregmanProjection(np.ones(30), scipy.sparse.csr_array(M.T), lower=np.eye(12)[0])
    with pytest.raises(jb.InfeasibleError, match=r": row 0 in \[1, inf\]\.$"):
        jb.solve(impossible)
    with pytest.raises(ValueError, match="Solvers that do: DualNewton"):
        jb.solve(impossible, jb.RowAction())
