"""A precoder of a known shape from another tool's file: whole, or as analog and digital factors."""

import math
import re
from dataclasses import dataclass
from functools import reduce

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import Contents
from manifold_isac.files.formats.layouts import read_text_array
from manifold_isac.files.readers.factors import Factors, Fitter
from manifold_isac.files.readers.stacks import Stack
from manifold_isac.files.readers.variables import (
    Arrays,
    candidates,
    choose_array,
    inventory,
    quoted,
)
from manifold_isac.files.writing import FilePath

_FLAG = "--precoder-variable"
_CHANNEL = re.compile(r"(?:.*[./])?(?:h|h_\w+|chan\w*)(?:\{\d+\})?", re.IGNORECASE)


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
    source = _Source(path, read_contents(path, read_text_array), shape, users or shape[-1])
    factors = source.only_precoder() if variable is None else source.named_precoder(variable)
    precoder, steps = source.assemble(factors)
    issue(f"{path}: {doubt}" for doubt in source.contents.warnings)
    return precoder, ", ".join([str(path), *steps, *source.contents.notes])


@dataclass(frozen=True)
class _Source:
    path: FilePath
    contents: Contents
    shape: tuple[int, ...]
    users: int

    @property
    def fitter(self) -> Fitter:
        return Fitter(self.contents, self.shape)

    def only_precoder(self) -> Factors:
        arrays = candidates(self.contents)
        if len(arrays) < 2 or "precoder" in arrays:
            name, array = choose_array(
                self.path, self.contents, None, flag=_FLAG, prefer=["precoder"]
            )
            return self._required({name: array}, self.fitter.whole(name, array))
        options = self.fitter.options(self._with_cells_stacked(_without_channels(arrays)))
        if not options:
            return self._required(arrays, None)
        # Among other arrays, one of users x antennas is more likely the channel.
        if len(options) > 1 or options[0][0].transposed:
            flags = [f"{_FLAG} {quoted(self.fitter.working_name(each))}" for each in options]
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
            return self._required(dict(chosen), self.fitter.product(*chosen))
        for analog, digital in self.fitter.named_pairs(candidates(self.contents)):
            if analog.name == chosen[0][0]:
                product = quoted(self.fitter.working_name((analog, digital)))
                self.contents.warnings.append(
                    f"{analog.name} is only the analog factor; the precoder is {_FLAG} {product}"
                )
        self.contents.notes.insert(0, f"variable {chosen[0][0]}")
        return self._required(dict(chosen), self.fitter.whole(*chosen[0]))

    def assemble(self, factors: Factors) -> tuple[np.ndarray, list[str]]:
        """The precoder, and the steps that made it."""
        label = " * ".join(factor.name for factor in factors)
        pages = max(len(factor.pages) for factor in factors)
        if not self.fitter.spans_band(factors):
            band = f", not one for each of {self.shape[0]} subcarriers" * (len(self.shape) == 3)
            raise ValueError(
                f"{label} in {self.path} is a stack of {pages} precoders{band}: pick one, "
                f"as in {_FLAG} {quoted(self.fitter.working_name(factors))}"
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
        if factor.ambiguous and not self.fitter.is_ours():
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
            if Fitter(self.contents, (*self.shape[:-1], streams)).options(arrays):
                extra = streams - self.users
                return f"; if it serves these {self.users} users, use --sensing-streams {extra}"
        return ""


def _without_channels(arrays: Arrays) -> Arrays:
    return {name: array for name, array in arrays.items() if not _CHANNEL.fullmatch(name)}
