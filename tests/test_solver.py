"""The sparse solver against dense LAPACK, on boxes that no lattice would make."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from support import assert_close
from threadpoolctl import threadpool_limits

from spatialkrig._solver import cost, traversal
from spatialkrig._solver.analysis import analyse
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._solver.cholesky import factorise
from spatialkrig._solver.dissection import Boxes, Pieces, hulls, joined
from spatialkrig._solver.inverse import selected_inverse
from spatialkrig._solver.threads import in_parallel, one_thread, worker_count
from spatialkrig._solver.wide_rows import wide_forms


@pytest.fixture(autouse=True)
def deep_threaded_tree(monkeypatch):
    monkeypatch.setattr(cost, "_FLOPS_PER_FRONT", 0)
    monkeypatch.setattr(cost, "_FLOPS_PER_PASSED_ENTRY", 0)
    monkeypatch.setattr(traversal, "_SMALL_WORK", 0)


def random_system(seed, axes, wraps, size=400):
    """Rows that each touch the boxes around a point, and the analysis of those boxes."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(size=(size, axes))
    radii = rng.uniform(0.2, 1, (size, 1)) * 0.02 ** (1 / axes)
    offsets = np.abs(rng.uniform(size=(900, 1, axes)) - centres)
    low, high = centres - radii, centres + radii
    if wraps:
        offsets[..., 0] = np.minimum(offsets[..., 0], 1 - offsets[..., 0])
        low[:, 0], high[:, 0] = low[:, 0] % 1, high[:, 0] % 1
    rows = sparse.csr_array((offsets < radii).all(axis=2) * rng.normal(size=(900, size)))
    return analyse(Boxes(low, high)), rows, rng


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_every_operation_matches_dense_algebra(axes, wraps, threads):
    analysis, rows, rng = random_system(axes, axes, wraps)
    pattern, size = analysis.pattern, rows.shape[1]
    assert len(analysis.root.descendants()) > 7
    dense = (rows.T @ rows).toarray() + np.eye(size)
    inverse, columns = np.linalg.inv(dense), rng.normal(size=(size, 3))
    with threadpool_limits(threads):
        values = pattern.gram(rows) + pattern.place(sparse.eye_array(size))
        factor = factorise(analysis, values)
        selected = selected_inverse(factor)
        root = factor.draw(np.eye(size))
        assert_close(factor.solve(columns), inverse @ columns, 1e-11)
    assert_close(pattern.lower(values).toarray(), np.tril(dense), 1e-13)
    assert_close(pattern.multiply(values, columns), dense @ columns, 1e-13)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    assert_close(root @ root.T, inverse, 1e-11)
    forms = np.diag(rows @ inverse @ rows.T)
    assert_close(pattern.quadratic_forms(selected, rows), forms, 1e-11)
    # Neighbouring rows make narrow groups, and the others groups that span the whole tree.
    for members, order in ((1, slice(5)), (3, np.argsort(rows.argmax(axis=1))), (2, slice(None))):
        groups = rows[order].toarray().reshape(-1, members, size)
        expected = groups @ inverse @ groups.transpose(0, 2, 1)
        assert_close(wide_forms(factor, rows[order], members), expected, 1e-11)
    assert_close(wide_forms(factor, rows)[:, 0, 0], forms, 1e-11)
    assert_close(pattern.product_diagonal(selected, values), np.ones(size), 1e-10)


def test_a_form_outside_the_pattern_is_nan_not_wrong():
    analysis, rows, _ = random_system(0, 2, False)
    everything = sparse.csr_array(np.ones((1, rows.shape[1])))
    assert np.isnan(analysis.pattern.quadratic_forms(np.ones(len(analysis.places)), everything))


def test_an_indefinite_matrix_is_reported():
    analysis, rows, _ = random_system(0, 2, False)
    with pytest.raises(NotPositiveDefiniteError):
        factorise(analysis, -analysis.pattern.gram(rows))


def test_a_factor_is_freed_without_the_garbage_collector():
    analysis, rows, _ = random_system(0, 2, False)
    gc.disable()
    try:
        factor = factorise(analysis, analysis.pattern.place(sparse.eye_array(rows.shape[1])))
        selected_inverse(factor), factor.solve(np.ones((rows.shape[1], 1)))
        panel = weakref.ref(factor.panels[analysis.root])
        del factor
        assert panel() is None
    finally:
        gc.enable()


def test_threads_hold_blas_to_one_and_give_it_back():
    with threadpool_limits(2):
        assert in_parallel(lambda _: worker_count(), range(4)) == [1] * 4
        with one_thread():
            with one_thread():
                pass
            assert worker_count() == 1
        assert worker_count() == 2


def test_one_thread_may_set_the_limit_and_another_lift_it():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        assert worker_count() == 1
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert worker_count() == 1
        assert worker_count() == 2


def test_a_row_outside_the_pattern_is_refused_not_summed_wrongly():
    analysis, rows, _ = random_system(0, 2, False)
    joining = sparse.vstack([rows, rows[[0]] + rows[[1]]], format="csr")
    with pytest.raises(AssertionError, match="boxes do not overlap"):
        analysis.pattern.gram(joining)


def test_unknowns_in_scattered_pieces_match_dense_algebra_for_less_work():
    rng = np.random.default_rng(0)
    centres, points = rng.uniform(size=(400, 2)), rng.uniform(size=(900, 2))
    owners = np.arange(900) % 300
    near = (np.abs(points[:, None] - centres) < 0.04).all(axis=2)
    rows = sparse.csr_array(np.hstack([near, np.eye(300)[owners]]) * rng.normal(size=(900, 700)))
    scattered = hulls(Pieces(Boxes(points - 1e-9, points + 1e-9), owners), 300)
    boxes = joined([Boxes(centres - 0.04, centres + 0.04), scattered])
    analysis, dense = analyse(boxes), (rows.T @ rows).toarray() + np.eye(700)
    pattern, inverse = analysis.pattern, np.linalg.inv(dense)
    factor = factorise(analysis, pattern.gram(rows) + pattern.place(sparse.eye_array(700)))
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    forms = np.diag(rows @ inverse @ rows.T)
    assert_close(pattern.quadratic_forms(selected_inverse(factor), rows), forms, 1e-11)
    assert analysis.root.work < 0.8 * analyse(Boxes(boxes.low, boxes.high)).root.work
