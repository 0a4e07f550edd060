"""Which of a file's arrays make a precoder of a given shape, alone or as a product."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from manifold_isac.files.formats.contents import Contents
from manifold_isac.files.readers.stacks import Stack, as_stack
from manifold_isac.files.readers.variables import Arrays

# A whole precoder, or an analog and a digital matrix.
Factors = tuple[Stack, ...]

_ANALOG = re.compile(r"rf|analog(?:ue)?|(?<=[fwv_])a(?![a-z])")
_DIGITAL = re.compile(r"bb|baseband|digital|(?<=[fwv_])d(?![a-z])")
_USERS_FIRST = ("users", "antennas"), ("users", ""), ("", "antennas")
_MOST_ARRAYS_PAIRED_BY_SHAPE = 16


@dataclass(frozen=True)
class Fitter:
    """Tries the arrays of `contents` against a precoder's `shape`. A misfit gives None."""

    contents: Contents
    shape: tuple[int, ...]

    def options(self, arrays: Arrays) -> list[Factors]:
        """Every way to a precoder. A matrix that is plainly a factor is none on its own."""
        products: list[Factors] = list(self.named_pairs(arrays))
        factors = {factor.name for product in products for factor in product}
        if not products and len(arrays) <= _MOST_ARRAYS_PAIRED_BY_SHAPE:
            pairs = permutations(arrays.items(), 2)
            products = [product for pair in pairs if (product := self.product(*pair))]
            factors = {analog.name for analog, _ in products if _is_phases(analog.pages)}
        digital = [name for name in arrays if _DIGITAL.search(name.lower())]
        if not all(self.whole(name, arrays[name]) for name in digital):
            factors |= {name for name in arrays if _ANALOG.search(name.lower())}
        wholes = [self.whole(name, array) for name, array in arrays.items() if name not in factors]
        options = products + [whole for whole in wholes if whole]
        return [each for each in options if np.iscomplexobj(each[0].pages)] or options

    def named_pairs(self, arrays: Arrays) -> Iterator[Factors]:
        """The products of arrays that are named alike, as FRF and FBB are."""

        def by_stem(mark: re.Pattern[str]) -> dict[str, str]:
            marked = [name for name in arrays if mark.search(name.lower())]
            return {mark.sub("", name.lower()).removesuffix("{:}"): name for name in marked}

        digital = by_stem(_DIGITAL)
        for stem, name in by_stem(_ANALOG).items():
            partner = digital.get(stem)
            if partner and (
                product := self.product((name, arrays[name]), (partner, arrays[partner]))
            ):
                yield product

    def whole(self, name: str, array: np.ndarray) -> Factors | None:
        stack = self._stack(name, array, *self.shape[-2:])
        stated = self.contents.axes.get(name, ())[-2:]
        if stack and stated in _USERS_FIRST and self.shape[-2] == self.shape[-1]:
            # The headers settle what a square matrix leaves open.
            stack = stack._replace(pages=stack.pages.swapaxes(1, 2), order=(0, 2, 1))
        return stack and (stack,)

    def product(
        self, analog: tuple[str, np.ndarray], digital: tuple[str, np.ndarray]
    ) -> Factors | None:
        antennas, streams = self.shape[-2:]
        for chains in dict.fromkeys([*analog[1].shape[1:], 1]):
            left, right = (
                self._stack(*analog, antennas, chains),
                self._stack(*digital, chains, streams),
            )
            upright = left and right and not (left.transposed or right.transposed)
            if left and right and upright and len(left.pages) in (1, len(right.pages)):
                return left, right
        return None

    def _stack(self, name: str, array: np.ndarray, rows: int, columns: int) -> Stack | None:
        if not array.size:
            return None
        stack_last = self.contents.from_matlab and not self.is_ours()
        stack = as_stack(name, array, rows, columns, stack_last=stack_last)
        # A plain matrix is no stack of vectors, unless it has one for each subcarrier.
        return stack if stack and (array.ndim > 2 or self.spans_band((stack,))) else None

    def spans_band(self, factors: Factors) -> bool:
        return all(len(factor.pages) in (1, math.prod(self.shape[:-2])) for factor in factors)

    def working_name(self, factors: Factors) -> str:
        """What to give `--precoder-variable`: the factors, or their first matrices."""
        whole = self.spans_band(factors)
        return "*".join(factor.name if whole else factor.first for factor in factors)

    def is_ours(self) -> bool:
        """A stored design has its subcarriers first, even in MATLAB's format."""
        return {"format_version", "precoder"} <= self.contents.arrays.keys()


def _is_phases(matrix: np.ndarray) -> bool:
    moduli = np.abs(matrix[matrix != 0])
    return bool(moduli.size) and bool(np.allclose(moduli, moduli[0], rtol=1e-3, atol=0))
