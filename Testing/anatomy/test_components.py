import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csgraph

from GammaPlanLib.support.components import components


@given(st.integers(0, 10_000), st.integers(1, 60), st.integers(0, 80))
def test_the_components_are_those_that_scipy_finds(seed, count, links):
    one, other = np.random.default_rng(seed).integers(0, count, (2, links))
    _, labels = csgraph.connected_components(coo_array((np.ones(links), (one, other)), (count, count)), directed=False)
    assert components(count, one, other).tolist() == [np.flatnonzero(labels == label)[0] for label in labels]
