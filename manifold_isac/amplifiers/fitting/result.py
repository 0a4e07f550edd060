"""What a fit gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier


@dataclass(frozen=True, eq=False)
class AmplifierFit:
    """A fitted amplifier and the evidence for it.

    Attributes:
        amplifier: The model, which knows the range that was measured.
        nmse_db: The power of the model's error over that of the output. For a power sweep,
            the mean square of the relative errors.
        linear_nmse_db: The same for the best linear gain.
        delay_samples: How far the output lagged the input.
        input_samples: The samples that were fitted, aligned and in sqrt(mW).
        output_samples: Their outputs, without the offsets.
        warnings: Doubts about the fit, each also issued as a `ModelWarning`.
        frequency_offset: What was removed from the output, in cycles a sample.
        dc_offset: The constant that was removed from it, in sqrt(mW).
        carrier_leakage: A second constant, which turned with the frequency offset.
        held_out_nmse_db: The NMSE of each order on held-out samples, if the order was chosen so.
        power_sweep: Whether the signals were the steps of a power sweep.
    """

    amplifier: Amplifier
    nmse_db: float
    linear_nmse_db: float
    delay_samples: float
    input_samples: np.ndarray = field(repr=False)
    output_samples: np.ndarray = field(repr=False)
    warnings: tuple[str, ...] = ()
    frequency_offset: float = 0.0
    dc_offset: complex = 0j
    carrier_leakage: complex = 0j
    held_out_nmse_db: dict[int, float] = field(default_factory=dict)
    power_sweep: bool = False

    @property
    def peak_input_mw(self) -> float:
        return float(np.abs(self.input_samples).max() ** 2)

    def to_dict(self) -> dict[str, Any]:
        """The model and the figures of the fit, as JSON can hold them."""
        model = self.amplifier.to_dict()
        # It follows from `peak_input_mw`, and without it earlier releases can read the record.
        model.pop("measured_drive_mw", None)
        return {
            "amplifier": model,
            "nmse_db": self.nmse_db,
            "linear_nmse_db": self.linear_nmse_db,
            "delay_samples": self.delay_samples,
            "samples": len(self.input_samples),
            "peak_input_mw": self.peak_input_mw,
            "mean_input_mw": mean_power(self.input_samples),
            "mean_output_mw": mean_power(self.output_samples),
            "warnings": list(self.warnings),
            "frequency_offset": self.frequency_offset,
            "dc_offset": [self.dc_offset.real, self.dc_offset.imag],
            "carrier_leakage": [self.carrier_leakage.real, self.carrier_leakage.imag],
            "held_out_nmse_db": {str(order): each for order, each in self.held_out_nmse_db.items()},
            "power_sweep": self.power_sweep,
        }


def mean_power(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2))
