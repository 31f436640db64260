"""Linear operators, all of them SciPy `LinearOperator`s. Arrays are flattened in C order."""

from sparsolve.operators._convolution import Convolution
from sparsolve.operators._dct import DCT
from sparsolve.operators._difference import Difference
from sparsolve.operators._gabor import Gabor
from sparsolve.operators._mask import Mask
from sparsolve.operators._operator import Operator, product
from sparsolve.operators._stacking import hstack, vstack

__all__ = [
    "DCT",
    "Convolution",
    "Difference",
    "Gabor",
    "Mask",
    "Operator",
    "hstack",
    "product",
    "vstack",
]
