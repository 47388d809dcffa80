"""Our additions: `calibrate`, priors, the automatic step, users' data and running their model."""

from eki_toolbox.calibration.driver import calibrate
from eki_toolbox.calibration.fit import Calibration

__all__ = ["Calibration", "calibrate"]
