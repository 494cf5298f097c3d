"""log and exp in plain arithmetic, so that a loop over them vectorises. libm's take one at a time.

They agree with libm to about 15 digits.
"""

import math

import numpy as np

from dynacd_stream.model.native.compiler import inlined

_LOG_2, _MANTISSA_BITS, _BIAS = math.log(2), 52, 1023
_BITS_OF_ONE, _BITS_OF_ROOT_HALF = np.array([1, math.sqrt(0.5)]).view(np.int64).tolist()
# A whole number added to this lands in the lowest bits, as AVX2 cannot convert 64-bit integers.
_WHOLE = 2.0**_MANTISSA_BITS
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_UNDERFLOW = -708.0


@inlined
def log(x: float) -> float:
    """For x = 2ⁿ·m with m near 1, n·log 2 + 2·atanh((m - 1) / (m + 1)). x is 0 or over 1e-307."""
    bits = np.float64(x).view(np.int64)
    biased = (bits + _BITS_OF_ONE - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - ((biased - _BIAS) << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    found: float = (np.int32(biased - _BIAS) * _LOG_2) + s * _polynomial(_ATANH_SERIES, s * s)
    return found if 0 < x < math.inf else -math.inf if x == 0 else x


@inlined
def exp(x: float) -> float:
    """2ⁿ·exp(r), with r near 0. x is under 709."""
    n = np.rint(x * (1 / _LOG_2))
    power = np.int64(np.float64(n + (_WHOLE + _BIAS)).view(np.int64) << _MANTISSA_BITS)
    found: float = power.view(np.float64) * _polynomial(_EXP_SERIES, x - n * _LOG_2)
    return 0.0 if x < _UNDERFLOW else found


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for each in coefficients:
        total = total * x + each
    return total
