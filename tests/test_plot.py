"""Each picture shows the numbers that it was given, on the axes that it was given."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxopt_bregman as jb
from jaxopt_bregman import plot
from jaxopt_bregman.core.solution import History


@pytest.fixture
def ax():
    return Figure().subplots()


def solution(params=None, value=0.0, gap=0.0, status=0, history=None):
    value, gap, status = np.broadcast_arrays(value, gap, status)
    return jb.Solution(params, value, gap, 0 * gap, status, 0 * status, history)


def drawn_text(ax):
    """All text that survives drawing as one piece, which mathematics does not."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream := io.StringIO(), format="svg")
    return stream.getvalue()


def test_convergence_shows_the_certificates_that_were_reached(ax):
    gap = np.array([np.inf, 1e-2, 1e-7, np.nan])
    history = History(np.array([0, 4, 8, -1]), gap, gap, np.zeros(4))
    assert plot.convergence(solution(value=-5.0, history=history), tol=1e-6, ax=ax) is ax
    gaps, level = ax.lines
    np.testing.assert_array_equal(gaps.get_xydata(), [[0, np.nan], [4, 1e-2], [8, 1e-7]])
    assert level.get_ydata()[0] == pytest.approx(5e-6)
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(solution(), ax=ax)


def test_a_path_names_its_largest_lines_as_written_and_marks_unfinished_points(ax):
    grid, coef = np.array([1, 0.1, 0.01]), np.outer([0, 1, 2], np.arange(13))
    fits = solution(jb.GLMParams(coef, np.zeros(3)), status=[0, 0, 1])
    names = [*"abcdefghijk", "_hidden", r"$\alpha$ or $\frac$"]
    assert plot.path(fits, {"l1": grid}, names=names, ax=ax) is ax
    *lines, crosses = ax.lines
    assert sorted(line.get_ydata()[1] for line in lines) == list(range(1, 13))
    assert crosses.get_xdata().tolist() == [0.01] and ax.get_xscale() == "log"
    assert all(f">{name}<" in drawn_text(ax) for name in ("l1", *names[-2:]))
    with pytest.raises(ValueError, match="2 names for 13"):
        plot.path(fits, grid, names="ab", ax=ax)


def test_a_capacity_curve_is_in_bits_and_inside_its_gap(ax):
    plot.capacity_curve(solution(value=np.log([1, 2, 4]), gap=np.log(2) / 4), [0, 1, 2], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0, 1, 2])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((-0.25, 2.25))


def test_bands_show_each_density_and_no_infinite_end(ax):
    lower, upper = np.full((2, 3), 0.1), np.array([[0.5] * 3, [np.inf] * 3])
    problem = jb.BandProblem(jb.Hellinger(), lower, upper, grid=np.arange(3.0))
    densities = np.array([[0.2, 0.3, 0.5], [0.8, 0.1, 0.1]])
    plot.bands(problem, solution(jb.BandParams(densities, None)), ax=ax)
    assert [x.get_ydata().tolist() for x in ax.lines] == [*densities.tolist(), [0.1] * 3]
    assert ax.get_ylim()[1] < 1


def test_strategies_keep_the_likely_actions_of_a_large_game(ax):
    row = np.eye(100)[57]
    plot.strategies(solution(jb.GameParams(row, [0.25, 0.75], 0, 0)), columns="ab", ax=ax)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    bars = dict(zip(labels, (bar.get_width() for bar in ax.patches), strict=True))
    assert (bars["57"], bars["a"], bars["b"]) == (1, 0.25, 0.75)
    assert "largest 12 of 100" in drawn_text(ax)


def test_few_weights_are_bars_and_many_a_histogram(ax):
    assert [x.get_width() for x in plot.weights([2, -1], reference=1, ax=ax).patches] == [2, -1]
    ax.clear()
    assert sum(x.get_height() for x in plot.weights(np.arange(500), ax=ax).patches) == 500


def test_balance_shows_the_differences_before_and_after(ax):
    data = {"arm": [0, 0, 0, 0, 1, 1], "age": [1, 3, 3, 5, 3, 5]}
    lines = {x.get_label(): x for x in plot.balance(jb.balance(data, "arm", "age"), ax=ax).lines}
    np.testing.assert_allclose(lines["before"].get_xdata(), -(0.5**0.5))
    np.testing.assert_allclose(lines["after"].get_xdata(), 0, atol=1e-5)
    assert [x.get_text() for x in ax.get_yticklabels()] == ["mean of age"]


def test_an_image_and_its_estimate_share_one_scale(ax):
    observed = np.arange(6.0).reshape(2, 3)
    shown = (
        plot.denoised(observed, jb.DenoiseParams(observed / 2, None), ax=ax).images[0].get_array()
    )
    np.testing.assert_allclose(shown[:, :3], observed / 5)
    np.testing.assert_allclose(shown[:, -3:], observed / 10)


def test_missing_pixels_are_blank_and_leave_the_scale_alone(ax):
    observed, known = np.array([[0, np.nan], [99, 2]]), np.array([[1, 1], [0, 1]])
    shown = plot.restored(observed, [[0, 1], [4, 2]], known=known, ax=ax).images[0].get_array()
    np.testing.assert_allclose(shown[:, :2], [[0, 1], [1, 0.5]])
    np.testing.assert_allclose(shown[:, -2:], [[0, 0.25], [1, 0.5]])


def test_without_axes_a_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plot.denoised([1, 3], [2, 2])
    assert ax.figure is pyplot.gcf() and ax.lines[1].get_ydata().tolist() == [2, 2]
    pyplot.close(ax.figure)


def test_the_held_out_curve_has_its_error_bars_and_both_choices(ax):
    grid, mean, error = (
        np.array([1, 0.1, 0.01]),
        np.array([0.6, 0.8, 0.7]),
        np.array([0.3, 0.2, 0.1]),
    )
    fits = solution(jb.GLMParams(np.tri(3, k=-1), np.zeros(3)), mean)
    result = jb.CrossValidation({"l1": grid}, fits, None, mean, error, 1, 0, np.ones(3, bool))
    result.metric = "auc"
    assert plot.cross_validation(result, ax=ax) is ax and ax.get_ylabel() == "held-out auc"
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(points.get_xydata(), np.c_[grid, mean])
    np.testing.assert_allclose(
        np.array(bars.get_segments())[..., 1], np.c_[mean - error, mean + error]
    )
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [0.1, 1]
    assert "non-zero coefficients" in drawn_text(ax)
