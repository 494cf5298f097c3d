import math

import numpy as np
import pytest

from dynacd_stream.model.native.elementary import exp, log


def test_they_agree_with_libm():
    rng = np.random.default_rng(0)
    for x in [0, *rng.uniform(-1, 1, 500), *rng.uniform(-700, 700, 500)]:
        assert exp(float(x)) == pytest.approx(math.exp(x), rel=2e-13, abs=0)
        assert log(math.exp(x)) == pytest.approx(math.log(math.exp(x)), rel=2e-15, abs=0)


def test_extremes_keep_their_meaning():
    assert (exp(-math.inf), exp(-800.0), log(0.0), log(math.inf)) == (0, 0, -math.inf, math.inf)
    assert math.isnan(exp(math.nan))
    assert math.isnan(log(math.nan))
