"""A precoder of a known shape from another tool's file: whole, or as analog and digital factors."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import permutations

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.atomic import FilePath
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import Contents, shorten
from manifold_isac.files.formats.layouts import read_text_array
from manifold_isac.files.readers.stacks import Stack, as_stack
from manifold_isac.files.readers.variables import (
    Arrays,
    candidates,
    choose_array,
    inventory,
    quoted,
)

# A whole precoder, or an analog and a digital matrix.
Factors = tuple[Stack, ...]

_FLAG = "--precoder-variable"
_ANALOG = re.compile(r"rf|analog(?:ue)?|(?<=[fwv_])a(?![a-z])")
_DIGITAL = re.compile(r"bb|baseband|digital|(?<=[fwv_])d(?![a-z])")
_CHANNEL = re.compile(r"(?:.*[./])?(?:h|h_\w+|chan\w*)(?:\{\d+\})?", re.IGNORECASE)
_USERS_FIRST = ("users", "antennas"), ("users", ""), ("", "antennas")
_MOST_ARRAYS_PAIRED_BY_SHAPE = 16


def read_fitted_precoder(
    path: FilePath, shape: tuple[int, ...], variable: str | None = None
) -> tuple[np.ndarray, str]:
    """A precoder of `shape`, and a line on how it was read. Nothing is conjugated.

    Args:
        path: The file.
        shape: (antennas, streams), or (subcarriers, antennas, streams).
        variable: An array in the forms that `read_channel` takes, or a product such as `FRF*FBB`.

    Raises:
        ValueError: If the file is unreadable, or holds no such precoder or several.
    """
    source = _Source(path, read_contents(path, read_text_array), shape)
    factors = source.only_precoder() if variable is None else source.named_precoder(variable)
    precoder, steps = source.assemble(factors)
    issue(f"{path}: {doubt}" for doubt in source.contents.warnings)
    return precoder, ", ".join([str(path), *steps, *source.contents.notes])


@dataclass(frozen=True)
class _Source:
    path: FilePath
    contents: Contents
    shape: tuple[int, ...]

    def only_precoder(self) -> Factors:
        arrays = candidates(self.contents)
        if len(arrays) < 2 or "precoder" in arrays:
            name, array = choose_array(
                self.path, self.contents, None, flag=_FLAG, prefer=["precoder"]
            )
            return self._required({name: array}, self._whole(name, array))
        options = self._options({k: v for k, v in arrays.items() if not _CHANNEL.fullmatch(k)})
        if not options:
            return self._required(arrays, None)
        # Among other arrays, one of users x antennas is more likely the channel.
        if len(options) > 1 or options[0][0].transposed:
            flags = [f"{_FLAG} {quoted(self._working_name(each))}" for each in options]
            raise ValueError(
                f"{self.path} holds {inventory(arrays)}: choose with {shorten(flags, 4)}"
            )
        if len(options[0]) == 1:
            self.contents.notes.insert(0, f"variable {options[0][0].name}, which alone fits")
        if self.contents.skipped:
            self.contents.warnings.append(f"did not read {self.contents.describe_skipped()}")
        return options[0]

    def named_precoder(self, variable: str) -> Factors:
        names = re.split(r"[*@]", variable, maxsplit=1)
        chosen = [choose_array(self.path, self.contents, name, flag=_FLAG) for name in names]
        if len(chosen) == 2:
            return self._required(dict(chosen), self._product(*chosen))
        for analog, digital in self._named_pairs(candidates(self.contents)):
            if analog.name == chosen[0][0]:
                product = quoted(self._working_name((analog, digital)))
                self.contents.warnings.append(
                    f"{analog.name} is only the analog factor; the precoder is {_FLAG} {product}"
                )
        self.contents.notes.insert(0, f"variable {chosen[0][0]}")
        return self._required(dict(chosen), self._whole(*chosen[0]))

    def assemble(self, factors: Factors) -> tuple[np.ndarray, list[str]]:
        """The precoder, and the steps that made it."""
        label = " * ".join(factor.name for factor in factors)
        pages = max(len(factor.pages) for factor in factors)
        if not self._spans_band(factors):
            band = f", not one for each of {self.shape[0]} subcarriers" * (len(self.shape) == 3)
            raise ValueError(
                f"{label} in {self.path} is a stack of {pages} precoders{band}: pick one, "
                f"as in {_FLAG} {quoted(self._working_name(factors))}"
            )
        steps = [f"the product {label} of analog and digital matrices"] * (len(factors) == 2)
        steps += [step for factor in factors for step in self._layout(factor, factors)]
        with np.errstate(invalid="ignore", over="ignore"):  # The caller checks the result.
            precoder = reduce(np.matmul, [factor.pages.astype(complex) for factor in factors])
            if pages == 1 and (subcarriers := math.prod(self.shape[:-2])) > 1:
                steps.append(f"the same on all {subcarriers} subcarriers, which share its power")
                precoder = np.repeat(precoder, subcarriers, axis=0) / math.sqrt(subcarriers)
        if all(np.isrealobj(factor.pages) for factor in factors):
            self.contents.warnings.append(f"{label} holds real values only")
        return precoder.reshape(self.shape), steps

    def _layout(self, factor: Stack, factors: Factors) -> list[str]:
        if len(factor.pages) == 1:
            return ["transposed to antennas x users"] * factor.transposed
        rows = "antennas" if factor is factors[0] else "chains"
        columns = "streams" if factor is factors[-1] else "chains"
        axes = " x ".join(("subcarriers", rows, columns)[axis] for axis in factor.order)
        if factor.ambiguous and not self._is_ours():
            self.contents.warnings.append(
                f"guessed that {factor.name} is {axes}, as its lengths leave that open"
            )
        return [f"{factor.name} read as {axes}"]

    def _options(self, arrays: Arrays) -> list[Factors]:
        """Every way to a precoder. A matrix that is plainly a factor is none on its own."""
        products: list[Factors] = list(self._named_pairs(arrays))
        factors = {factor.name for product in products for factor in product}
        if not products and len(arrays) <= _MOST_ARRAYS_PAIRED_BY_SHAPE:
            pairs = permutations(arrays.items(), 2)
            products = [product for pair in pairs if (product := self._product(*pair))]
            factors = {analog.name for analog, _ in products if _is_phases(analog.pages)}
        wholes = [self._whole(name, array) for name, array in arrays.items() if name not in factors]
        options = products + [whole for whole in wholes if whole]
        return [each for each in options if np.iscomplexobj(each[0].pages)] or options

    def _named_pairs(self, arrays: Arrays) -> Iterator[Factors]:
        """The products of arrays that are named alike, as FRF and FBB are."""

        def by_stem(mark: re.Pattern[str]) -> dict[str, str]:
            return {
                mark.sub("", name.lower()): name for name in arrays if mark.search(name.lower())
            }

        digital = by_stem(_DIGITAL)
        for stem, name in by_stem(_ANALOG).items():
            partner = digital.get(stem)
            if partner and (
                product := self._product((name, arrays[name]), (partner, arrays[partner]))
            ):
                yield product

    def _whole(self, name: str, array: np.ndarray) -> Factors | None:
        stack = self._stack(name, array, *self.shape[-2:])
        stated = self.contents.axes.get(name, ())[-2:]
        if stack and stated in _USERS_FIRST and self.shape[-2] == self.shape[-1]:
            # The headers settle what a square matrix leaves open.
            stack = stack._replace(pages=stack.pages.swapaxes(1, 2), order=(0, 2, 1))
        return stack and (stack,)

    def _product(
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
        stack_last = self.contents.from_matlab and not self._is_ours()
        stack = as_stack(name, array, rows, columns, stack_last=stack_last)
        # A plain matrix is no stack of vectors, unless it has one for each subcarrier.
        return stack if stack and (array.ndim > 2 or self._spans_band((stack,))) else None

    def _required(self, arrays: Arrays, factors: Factors | None) -> Factors:
        if factors:
            return factors
        axes = (
            ("subcarriers", "antennas", "streams")
            if len(self.shape) == 3
            else ("antennas", "users")
        )
        raise ValueError(
            f"the precoder in {self.path} must have shape ({', '.join(axes)}) = {self.shape}, "
            f"which {inventory(arrays)} cannot give"
        )

    def _spans_band(self, factors: Factors) -> bool:
        return all(len(factor.pages) in (1, math.prod(self.shape[:-2])) for factor in factors)

    def _working_name(self, factors: Factors) -> str:
        whole = self._spans_band(factors)
        return "*".join(factor.name if whole else factor.first for factor in factors)

    def _is_ours(self) -> bool:
        """A stored design has its subcarriers first, even in MATLAB's format."""
        return {"format_version", "precoder"} <= self.contents.arrays.keys()


def _is_phases(matrix: np.ndarray) -> bool:
    moduli = np.abs(matrix[matrix != 0])
    return bool(moduli.size) and bool(np.allclose(moduli, moduli[0], rtol=1e-3, atol=0))
