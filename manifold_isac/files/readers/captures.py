"""An amplifier's input and output samples, from one file or two."""

from dataclasses import dataclass

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.formats.contents import Contents, shape_text
from manifold_isac.files.readers import power_sweeps
from manifold_isac.files.readers.roles import named_for
from manifold_isac.files.readers.signals import read_signals
from manifold_isac.files.readers.variables import candidates, choose_array, inventory
from manifold_isac.files.writing import FilePath


@dataclass(frozen=True, eq=False)
class Capture:
    """Complex samples as stored, neither aligned nor scaled, and one line on where they were.

    A power sweep comes as amplitudes in sqrt(mW), in rising order, with its phase in the output.

    Attributes:
        sample_rate: In Hz, if a SigMF recording states it.
    """

    input_samples: np.ndarray
    output_samples: np.ndarray
    description: str
    sample_rate: float | None = None


def read_capture(
    path: FilePath,
    output_path: FilePath | None = None,
    *,
    input_variable: str | None = None,
    output_variable: str | None = None,
    sample_type: str | None = None,
    power_sweep: bool = False,
    phase_variable: str | None = None,
) -> Capture:
    """Reads a capture or a power sweep from .mat, .h5, .npy, .npz, .xlsx, SigMF, raw or text files.

    Args:
        path: The file of the input, and of the output too unless `output_path` is given.
        output_path: The file of the output.
        input_variable: The input's array or column, or two of them as `"I,Q"`. It is needed only
            where the names leave a doubt.
        output_variable: The same for the output.
        sample_type: What raw files of interleaved I and Q hold, such as `"cf32"` or `"ci16"`.
            Two types with a comma between are the input's and the output's.
        power_sweep: Whether the file is a power sweep, though its names do not say so.
        phase_variable: A power sweep's column of phases.

    Raises:
        ValueError: If a file is unreadable or ambiguous, or a signal is not finite and complex.
    """
    paths = [path] if output_path is None else [path, output_path]
    variables = [input_variable, output_variable, phase_variable]
    power_sweep = power_sweep or phase_variable is not None
    if power_sweep and output_path is not None:
        raise ValueError("a power sweep is one file, with columns of input and output power")
    files, sample_rate = read_signals(paths, sample_type, variables, power_sweep)
    if output_path is None and (power_sweep or power_sweeps.holds_sweep(files[0], variables)):
        capture = Capture(*power_sweeps.read_power_sweep(path, files[0], *variables))
    else:
        if output_path is None:
            input_variable, output_variable = _assign(path, files[0], *variables[:2])
        input_label, inputs = _signal(path, files[0], input_variable, "input")
        output_label, outputs = _signal(paths[-1], files[-1], output_variable, "output")
        if input_label == output_label:
            raise ValueError(f"the input and the output are both {input_label}")
        description = (
            f"input {input_label} ({len(inputs)} samples), "
            f"output {output_label} ({len(outputs)} samples)"
        )
        capture = Capture(inputs, outputs, description, sample_rate)
    for file, contents in dict(zip(paths, files, strict=True)).items():
        issue(f"{file}: {doubt}" for doubt in contents.warnings)
    return capture


def _assign(
    path: FilePath, contents: Contents, input_variable: str | None, output_variable: str | None
) -> tuple[str, str]:
    """The names of the input and the output in a file that holds both."""
    names = _complex_signals(contents)
    first = input_variable or named_for("input", names)
    second = output_variable or named_for("output", names)
    if len(names) == 2:
        if first in names and not second:
            second = names[1 - names.index(first)]
        elif second in names and not first:
            first = names[1 - names.index(second)]
        elif not first and not second and names[0].removesuffix("/1") + "/2" == names[1]:
            first, second = names
            contents.warnings.append(
                f"took {first} for the input and {second} for the output; "
                f"if it is the other way round, add --input-variable {second}"
            )
    if first and second:
        return first, second
    if len(names) == 1:
        advice = "that is one signal, so give the output's file too"
    else:
        missing = ["--input-variable NAME"] * (not first) + ["--output-variable NAME"] * (
            not second
        )
        advice = f"add {' and '.join(missing)}" + " (I,Q names two real parts)" * (not names)
    if power_sweeps.could_be_sweep(contents):
        advice += "; if it is a sweep of input and output power in dBm, add --power-sweep"
    raise ValueError(f"{path} holds {inventory(candidates(contents))}: {advice}")


def _signal(
    path: FilePath, contents: Contents, variable: str | None, role: str
) -> tuple[str, np.ndarray]:
    flag = f"--{role}-variable"
    named = named_for(role, _complex_signals(contents))
    if variable is None and not _complex_signals(contents):
        raise ValueError(
            f"{path} holds no complex signal, only {inventory(candidates(contents))}: "
            f"if two of them are I and Q, add {flag} I,Q with their names"
        )
    name, array = choose_array(path, contents, variable, flag=flag, prefer=[named] if named else [])
    label = f"{name} in {path}"
    if array.squeeze().ndim > 1:
        raise ValueError(f"{label} is {shape_text(array.shape)}, not one signal")
    if np.isrealobj(array):
        raise ValueError(f"{label} is real: name both parts, as in {flag} I,Q")
    samples = array.astype(complex, copy=False).ravel()
    if not (finite := np.isfinite(samples)).all():
        raise ValueError(
            f"{label} holds NaN or infinite values, first at sample {finite.argmin() + 1}"
        )
    return label, samples


def _complex_signals(contents: Contents) -> list[str]:
    return [name for name, array in candidates(contents).items() if np.iscomplexobj(array)]
