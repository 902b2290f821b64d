import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.prognosis import life
from tests.support.lives import covers, relative_accuracy


def test_first_passage_is_the_first_crossing_between_samples():
    paths = np.array([[0, 1, 3, 0], [5, 0, 0, 9], [0, 1, 1, 1.9], [0, 0, 0, 2.0]])
    assert life.first_passage(np.array([10, 20, 40, 50]), paths, 2).tolist() == [30, 10, np.inf, 50]


@given(st.lists(st.tuples(st.floats(0, 100), st.integers(1, 5)), min_size=1))
def test_a_weight_counts_as_so_many_copies(pairs):
    lives, counts = map(np.array, zip(*pairs, strict=True))
    shares = [0.0513, 0.5013, 0.9513]
    assert life.quantiles(lives, shares, counts) == life.quantiles(lives.repeat(counts), shares)
    assert life.risk(lives, 50, counts) == pytest.approx(np.mean(lives.repeat(counts) <= 50))


def test_a_life_past_the_horizon_is_none_and_an_open_band_covers_it():
    assert life.quantiles(np.array([1, 2, 3, np.inf]), [0.5, 0.95]) == [2, None]
    assert covers(1, None, None)
    assert covers(1, None, 1e9)
    assert not covers(None, None, 5)
    assert not covers(1, 4, None)


def test_the_scores():
    assert relative_accuracy(100, 80) == relative_accuracy(100, 120) == 0.8
    assert life.prognostic_error(60, 15, 75, 7.5) == pytest.approx(1.2)
