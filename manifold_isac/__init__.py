"""Distortion-aware hybrid beamforming for integrated sensing and communication.

Names load on first use, so that `manifolds` and `solvers` can be imported without the ISAC model
and the command starts quickly.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
