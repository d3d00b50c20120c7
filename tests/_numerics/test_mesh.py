"""The graded meshes of time: their nesting, their knots, and reading curves off them."""

import numpy as np
import pytest

from qpricing._numerics.mesh import Mesh, MeshHierarchy

END, KNOTS = 5.0, (0.7, 2.0)
MESHES = [
    Mesh(END, knots, onset, 7.0, graded_end=graded_end)
    for knots in ((), KNOTS)
    for onset in (0.0, 0.01, 50.0)
    for graded_end in (False, True)
]


@pytest.mark.parametrize("mesh", MESHES)
def test_each_level_refines_the_first(mesh):
    coarse = mesh.times(1)
    assert len(coarse) == sum(mesh.counts) + 1
    for level in (2, 3, 8):
        fine = mesh.times(level)
        assert (fine[0], fine[-1]) == (0.0, END)
        assert (np.diff(fine) > 0.0).all()
        assert np.array_equal(fine[::level], coarse)


def test_knots_are_nodes_and_cells_crowd_after_them():
    times = Mesh(END, KNOTS, 0.1, 7.0).times(4)
    steps = np.diff(times)
    for knot in KNOTS:
        (i,) = np.flatnonzero(times == knot)
        assert steps[i] < 0.5 * min(steps[i - 1], steps[i + 1])


def test_a_graded_end_has_small_last_cells():
    plain, graded = (Mesh(END, (), 1.0, 7.0, graded_end=flag).times(4) for flag in (False, True))
    assert END - graded[-2] < 0.1 * (END - plain[-2])


def test_knots_that_are_outside_too_near_or_too_many_are_ignored():
    assert Mesh(END, (0.0, 1.0, 1.0 + 1e-9, END - 1e-9, 6.0), 1.0, 7.0).edges == [0.0, 1.0, END]
    assert Mesh(END, np.linspace(0.01, 4.9, 200).tolist(), 1.0, 7.0).edges == [0.0, END]


def test_a_short_piece_has_the_fewest_cells():
    assert Mesh(END, (1.0, 1.001), 1.0, 7.0, fewest=3).counts[1] == 3


def test_levels_double_up_to_the_most_steps():
    mesh = Mesh(END, KNOTS, 0.1, 7.0)
    levels = mesh.levels(None, 1000)
    assert list(levels) == [2**i for i in range(len(levels))]
    assert 500 < levels[-1] * sum(mesh.counts) <= 1000
    assert list(mesh.levels(None, 1)) == [1, 2, 4, 8]


def test_given_steps_size_the_finest_of_four_levels():
    mesh = Mesh(END, (), 0.1, 7.0)
    assert list(mesh.levels(200, 10_000)) == [1, 2, 4, 8]
    assert len(mesh.times(8)) == 201


def test_a_hierarchy_computes_the_first_four_levels_at_once():
    mesh, sizes = Mesh(END, KNOTS, 0.1, 7.0), []

    def compute(times):
        sizes.append(len(times))
        return times

    hierarchy = MeshHierarchy(mesh, compute, lambda times: times[::2])
    for level in (1, 2, 4, 8, 16, 16):
        assert np.array_equal(hierarchy.at(level), mesh.times(2 * level))
    assert sizes == [len(mesh.times(16)), len(mesh.times(32))]


def test_a_curve_with_a_kink_at_a_knot_is_read_with_its_slope():
    def curve(t):
        return np.exp(-t) + np.maximum(t - KNOTS[0], 0.0)

    mesh, level = Mesh(END, KNOTS, 0.1, 7.0, fewest=3), 16
    t = np.array([0.01, 0.69, 0.7, 0.71, 1.5, 2.0, 3.3, END])
    interpolator, curves = mesh.interpolator(t), curve(mesh.times(level))[None]
    assert interpolator.values(curves, level)[0] == pytest.approx(curve(t), abs=1e-8)
    slope = np.where(t > KNOTS[0], 1.0, 0.0) - np.exp(-t)
    assert interpolator.slopes(curves, level)[0] == pytest.approx(slope, abs=1e-6)
