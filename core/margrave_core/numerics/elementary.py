"""exp, log and the normal tail as straight-line arithmetic, for use inside kernels.

A call to the C library, or a loop over coefficients, stops the compiler from vectorising the loop round it.
The coefficients are Chebyshev interpolants worked out to 60 digits, highest power first.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from margrave_core.numerics.compiled import inline

# _SCALED_TAIL: (x + 5) exp(x²/2) Φ(−x) in u = (x − 5)/(x + 5), for x from 0 to 39.
# _POWER_OF_TWO: 2**x for x from −1/2 to 1/2.
_SCALED_TAIL = (
    2.352082405665796e-09,
    -7.389204600141193e-09,
    -5.12176335203692e-08,
    4.5359556863040614e-08,
    4.151939755132271e-07,
    -3.440325800941884e-07,
    -2.757029083229564e-06,
    3.9871651229775396e-06,
    1.6676129498416067e-05,
    -4.976565041874776e-05,
    -5.937440617755696e-05,
    0.0005448998108227089,
    -0.0007978696113208544,
    -0.002993376883613333,
    0.020795066820094334,
    -0.06911863869712301,
    0.16502036616937343,
    -0.313533156671641,
    0.495305615969997,
    -0.6653825028900531,
    0.7691930497500629,
)
_POWER_OF_TWO = (
    4.4558179083360645e-10,
    7.074194297288521e-09,
    1.0178057087733941e-07,
    1.3215432535912375e-06,
    1.5252733841556773e-05,
    0.00015403530463724353,
    0.001333355814640647,
    0.009618129107587256,
    0.055504108664821625,
    0.24022650695910158,
    0.6931471805599453,
    1.0,
)
# ln f = 2 artanh z with z = (f − 1)/(f + 1): the series of 2 artanh(z)/z in z², for f from √½ to √2.
_ARTANH = tuple(2 / odd for odd in range(21, 0, -2))
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_LN_2 = 0.6931471805599453
_PIVOT = 5.0
_LOG2_E = 1.4426950408889634
# Adding this rounds to an integer and leaves it, biased as an exponent, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
TAIL_LIMIT = 39.0


def _horner(context: Any, x: Any, coefficients: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        point, values = arguments
        shape = ir.FunctionType(point.type, [point.type] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [point.type], shape)
        total = builder.extract_value(values, 0)
        for power in range(1, len(coefficients)):
            total = builder.call(fused, [total, point, builder.extract_value(values, power)])
        return total

    return types.float64(types.float64, coefficients), emit


def _low_bits_as_exponent(context: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), emit


def _exponent_and_fraction(context: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, bits = arguments[0].type, builder.bitcast(arguments[0], context.get_value_type(types.int64))
        power = builder.ashr(builder.sub(bits, bits.type(_BITS_OF_ROOT_HALF)), bits.type(52))
        fraction = builder.bitcast(builder.sub(bits, builder.shl(power, bits.type(52))), real)
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(power, real), fraction])

    return types.UniTuple(types.float64, 2)(types.float64), emit


_split = intrinsic(_exponent_and_fraction)
polynomial = intrinsic(_horner)
_two_to_the = intrinsic(_low_bits_as_exponent)


@inline
def exp(x: float) -> float:
    """For x up to 709; 0 below −708."""
    power = max(x, -708.0) * _LOG2_E
    rounded = power + _ROUNDER
    value: float = polynomial(power - (rounded - _ROUNDER), _POWER_OF_TWO) * _two_to_the(rounded)
    return value if x > -708.0 else 0.0


@inline
def log(x: float) -> float:
    """For finite x from 1e-307 up."""
    power, fraction = _split(x)
    z = (fraction - 1.0) / (fraction + 1.0)
    value: float = power * _LN_2 + z * polynomial(z * z, _ARTANH)
    return value


@inline
def scaled_tails(a: float, b: float) -> tuple[float, float]:
    """exp(x²/2) Φ(−|x|) at a and at b, sharing one division."""
    shifted_a = min(np.abs(a), TAIL_LIMIT) + _PIVOT
    shifted_b = min(np.abs(b), TAIL_LIMIT) + _PIVOT
    both = 1.0 / (shifted_a * shifted_b)
    over_a, over_b = both * shifted_b, both * shifted_a
    return (
        polynomial(1.0 - 2.0 * _PIVOT * over_a, _SCALED_TAIL) * over_a,
        polynomial(1.0 - 2.0 * _PIVOT * over_b, _SCALED_TAIL) * over_b,
    )
