"""Matrices that other tools made: any one, or a precoder of known shape, whole or in factors."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np

from manifold_isac._arguments import finite_array
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import advice_in, read_contents
from manifold_isac.files.formats.contents import Contents, quoted, shape_text
from manifold_isac.files.formats.vocabulary import Arrays, guess_parts_axis, join_parts
from manifold_isac.files.readers.layouts import CHANNEL_NAME, holds_entries, lay_out
from manifold_isac.files.readers.variables import candidates, choose_array, first_matrix, inventory
from manifold_isac.files.writing import FilePath

_FLAG = "--precoder-variable"
_ANALOG = re.compile(r"rf|analog(?:ue)?|(?<=[fwv_])a(?![a-z])")
_DIGITAL = re.compile(r"bb|baseband|digital|(?<=[fwv_])d(?![a-z])")
_USERS_FIRST = ("users", "antennas"), ("users", ""), ("", "antennas")
_MOST_ARRAYS_PAIRED_BY_SHAPE = 16
# Where the axes (stack, rows, columns) may stand in a file, the usual ways first.
_STACK_FIRST = (0, 1, 2), (0, 2, 1)
_STACK_LAST = (1, 2, 0), (2, 1, 0)
_STACK_INSIDE = (1, 0, 2), (2, 0, 1)


def read_matrix(
    path: FilePath,
    *,
    variable: str | None = None,
    prefer: Collection[str] = ("precoder",),
    flag: str = "--variable",
    stacks: bool = False,
) -> np.ndarray:
    """A finite complex matrix, neither transposed nor conjugated. A vector becomes a column.

    Args:
        path: A .mat, .h5, .npy, .npz, .xlsx, JSON or text file.
        variable: Which array, in the forms that `read_channel` takes.
        prefer: Names that settle a choice between several arrays, the best first.
        flag: The flag that sets `variable`, for messages.
        stacks: Whether an array of three axes will do too.

    Raises:
        ValueError: If the file is unreadable or ambiguous, or the array is not a matrix.
    """
    contents = matrix_contents(path, variable)
    name, array = choose_array(path, contents, variable, flag=flag, prefer=prefer)
    stored_shape = array.shape
    if array.ndim > 2:
        array = array.squeeze()
    if (axis := guess_parts_axis(array)) is not None:
        array = join_parts(*np.moveaxis(array, axis, 0))
    if array.ndim > 2 + stacks:
        long_axes = [axis for axis, length in enumerate(stored_shape) if length > 1]
        stack_axes = long_axes[2:] if contents.from_matlab else long_axes[:-2]
        first = first_matrix(name, len(stored_shape), *stack_axes)
        raise ValueError(
            f"{name} in {path} is {shape_text(stored_shape)}, not a matrix: "
            f"pick one, as in {flag} {quoted(first)}"
        )
    matrix = finite_array(f"{name} in {path}", array.reshape(-1, 1) if array.ndim < 2 else array)
    if np.isrealobj(array):
        contents.warnings.append(f"{name} holds real values only")
    issue(f"{path}: {doubt}" for doubt in contents.warnings)
    return matrix


def read_fitted_precoder(
    path: FilePath, shape: tuple[int, ...], variable: str | None = None, users: int | None = None
) -> tuple[np.ndarray, str]:
    """A precoder of `shape`, and a line on how it was read. Nothing is conjugated.

    Args:
        path: The file.
        shape: (antennas, streams), or (subcarriers, antennas, streams).
        variable: An array in the forms that `read_channel` takes, or a product such as `FRF*FBB`.
        users: How many of the streams are users', if not all. It only shapes messages.

    Raises:
        ValueError: If the file is unreadable, or holds no such precoder or several.
    """
    contents = matrix_contents(path, variable)
    source = _Source(path, contents, shape, users or shape[-1])
    factors = source.only_precoder() if variable is None else source.named_precoder(variable)
    precoder, steps = source.assemble(factors)
    issue(f"{path}: {doubt}" for doubt in source.contents.warnings)
    return precoder, ", ".join([str(path), *steps, *source.contents.notes])


def matrix_contents(path: FilePath, variable: str | None = None) -> Contents:
    """The arrays of a file whose tables are laid out as a channel's are."""
    with advice_in(_without_flags):
        contents = read_contents(path, lay_out, variable=variable, wanted=holds_entries)
    contents.warnings = list(map(_without_flags, contents.warnings))
    return contents


def _without_flags(message: str) -> str:
    """A matrix's file has no --columns: those of the command are the channel's."""
    advice = (
        "; delete columns that are no data, and head the others as re1, im1 or mag1, phase1_deg"
    )
    return re.sub(r"[;:] (?:(?![;:] ).)*--(?:columns|where) .*", advice, message)


class Stack(NamedTuple):
    """The matrices of one array.

    Attributes:
        name: The array's name.
        pages: Its matrices, (stack, rows, columns).
        order: Which of those three axes stands first, second and third in the file.
        first: The name of the first matrix alone.
        ambiguous: Whether the stack could as well run along the other end of the array.
        from_parts: Whether a further axis held the real and the imaginary parts.
    """

    name: str
    pages: np.ndarray
    order: tuple[int, int, int]
    first: str
    ambiguous: bool
    from_parts: bool

    @property
    def transposed(self) -> bool:
        return self.order.index(1) > self.order.index(2)


def _as_stack(
    name: str, array: np.ndarray, rows: int, columns: int, *, stack_last: bool
) -> Stack | None:
    """None if the array does not consist of matrices of this size, or of their transposes."""
    axes = [axis for axis, length in enumerate(array.shape) if length != 1]
    values = array.squeeze()
    readings = [(values, axes)]
    if np.isrealobj(array) and array.ndim > 2 and values.ndim > 1:
        for end, rest in (0, axes[1:]), (-1, axes[:-1]):
            if values.shape[end] == 2:
                readings.insert(0, (join_parts(*np.moveaxis(values, end, 0)), rest))
    usual, other = (_STACK_LAST, _STACK_FIRST) if stack_last else (_STACK_FIRST, _STACK_LAST)
    orders = usual[0], other[0], usual[1], other[1], *_STACK_INSIDE
    for values, axes in readings:
        sizes = values.size // (rows * columns), rows, columns
        long_axes = {order: [axis for axis in order if sizes[axis] != 1] for order in orders}
        fitting = [
            order
            for order in orders
            if tuple(sizes[axis] for axis in long_axes[order]) == values.shape
        ]
        if fitting:
            order = fitting[0]
            pages = values.reshape([sizes[axis] for axis in order]).transpose(np.argsort(order))
            from_parts = values.size < array.size
            if len(pages) == 1:
                return Stack(name, pages, order, name, ambiguous=False, from_parts=from_parts)
            first = first_matrix(name, array.ndim, axes[long_axes[order].index(0)])
            ends = {long_axes[each].index(0) for each in fitting if each not in _STACK_INSIDE}
            return Stack(name, pages, order, first, len(ends) > 1, from_parts)
    return None


# A whole precoder, or an analog and a digital matrix.
Factors = tuple[Stack, ...]


@dataclass(frozen=True)
class _Source:
    """Tries the arrays of a file against a precoder's `shape`. A misfit gives None."""

    path: FilePath
    contents: Contents
    shape: tuple[int, ...]
    users: int

    def only_precoder(self) -> Factors:
        arrays = candidates(self.contents)
        if len(arrays) < 2 or "precoder" in arrays:
            name, array = choose_array(
                self.path, self.contents, None, flag=_FLAG, prefer=["precoder"]
            )
            return self._required({name: array}, self.whole(name, array))
        options = self.options(self._with_cells_stacked(_without_channels(arrays)))
        if not options:
            return self._required(arrays, None)
        # Among other arrays, one of users x antennas is more likely the channel.
        if len(options) > 1 or options[0][0].transposed:
            flags = [f"{_FLAG} {quoted(self.working_name(each))}" for each in options]
            raise ValueError(
                f"{self.path} holds {inventory(arrays)}: choose one, as in {' or '.join(flags[:4])}"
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
            return self._required(dict(chosen), self.product(*chosen))
        for analog, digital in self.named_pairs(candidates(self.contents)):
            if analog.name == chosen[0][0]:
                product = quoted(self.working_name((analog, digital)))
                self.contents.warnings.append(
                    f"{analog.name} is only the analog factor; the precoder is {_FLAG} {product}"
                )
        self.contents.notes.insert(0, f"variable {chosen[0][0]}")
        return self._required(dict(chosen), self.whole(*chosen[0]))

    def assemble(self, factors: Factors) -> tuple[np.ndarray, list[str]]:
        """The precoder, and the steps that made it."""
        label = " * ".join(factor.name for factor in factors)
        pages = max(len(factor.pages) for factor in factors)
        if not self.spans_band(factors):
            band = f", not one for each of {self.shape[0]} subcarriers" * (len(self.shape) == 3)
            raise ValueError(
                f"{label} in {self.path} is a stack of {pages} precoders{band}: pick one, "
                f"as in {_FLAG} {quoted(self.working_name(factors))}"
            )
        steps = [f"the product {label} of analog and digital matrices"] * (len(factors) == 2)
        steps += [step for factor in factors for step in self._layout(factor, factors)]
        if any(factor.from_parts for factor in factors):
            steps.append("with the axis of length 2 taken for real and imaginary parts")
        with np.errstate(invalid="ignore", over="ignore"):  # The caller checks the result.
            precoder = reduce(np.matmul, [factor.pages.astype(complex) for factor in factors])
            if pages == 1 and (subcarriers := math.prod(self.shape[:-2])) > 1:
                steps.append(f"the same on all {subcarriers} subcarriers, which share its power")
                precoder = np.repeat(precoder, subcarriers, axis=0) / math.sqrt(subcarriers)
        if all(np.isrealobj(factor.pages) for factor in factors):
            self.contents.warnings.append(f"{label} holds real values only")
        return precoder.reshape(self.shape), steps

    def _with_cells_stacked(self, arrays: Arrays) -> Arrays:
        """Makes one array of each cell array that has a matrix for every subcarrier."""
        numbers = range(1, math.prod(self.shape[:-2]) + 1)
        stacked = dict(arrays)
        for stem in [name.removesuffix("{1}") for name in arrays if name.endswith("{1}")]:
            cells = [name for name in arrays if name.startswith(f"{stem}{{")]
            complete = set(cells) == {f"{stem}{{{number}}}" for number in numbers}
            if complete and len(cells) > 1 and len({arrays[name].shape for name in cells}) == 1:
                stacked[f"{stem}{{:}}"] = np.stack([stacked.pop(f"{stem}{{{n}}}") for n in numbers])
        return stacked

    def _layout(self, factor: Stack, factors: Factors) -> list[str]:
        if len(factor.pages) == 1:
            return ["transposed to antennas x users"] * factor.transposed
        rows = "antennas" if factor is factors[0] else "chains"
        columns = "streams" if factor is factors[-1] else "chains"
        axes = " x ".join(("subcarriers", rows, columns)[axis] for axis in factor.order)
        if factor.ambiguous and not self.is_ours():
            self.contents.warnings.append(
                f"guessed that {factor.name} is {axes}, as its lengths leave that open"
            )
        return [f"{factor.name} read as {axes}"]

    def _required(self, arrays: Arrays, factors: Factors | None) -> Factors:
        if factors:
            return factors
        axes = "subcarriers, " * (len(self.shape) == 3) + "antennas, "
        axes += "users" if self.shape[-1] == self.users else "streams"
        raise ValueError(
            f"the precoder in {self.path} must have shape ({axes}) = {self.shape}, "
            f"which {inventory(arrays)} cannot give{self._advice_on_streams(arrays)}"
        )

    def _advice_on_streams(self, arrays: Arrays) -> str:
        arrays = _without_channels(arrays)
        lengths = {length for array in arrays.values() for length in array.shape}
        for streams in sorted(length for length in lengths if length >= self.users):
            if replace(self, shape=(*self.shape[:-1], streams)).options(arrays):
                extra = streams - self.users
                return f"; if it serves these {self.users} users, use --sensing-streams {extra}"
        return ""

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
        stack = _as_stack(name, array, rows, columns, stack_last=stack_last)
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


def _without_channels(arrays: Arrays) -> Arrays:
    return {name: array for name, array in arrays.items() if not CHANNEL_NAME.fullmatch(name)}


def _is_phases(matrix: np.ndarray) -> bool:
    moduli = np.abs(matrix[matrix != 0])
    return bool(moduli.size) and bool(np.allclose(moduli, moduli[0], rtol=1e-3, atol=0))
