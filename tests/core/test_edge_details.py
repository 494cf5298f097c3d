import numpy as np
import pytest

from dynacd_stream.core.edge_summing import summarise_rows
from dynacd_stream.core.reduced import Rows


@pytest.mark.parametrize("directed", [True, False])
def test_renumbering_gives_the_details_of_the_renumbered_rows(directed):
    random = np.random.default_rng(0)
    rows = Rows(*random.integers(9, size=(2, 99), dtype=np.int32), seconds=np.arange(99))
    ids = random.permutation(9)
    before, after = (summarise_rows([rows], each, directed, None) for each in (np.arange(9), ids))
    assert before.renumbered(ids, directed).totals_of().equals(after.totals_of())
