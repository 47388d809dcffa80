"""Our additions: `calibrate`, priors, the automatic step, and running a user's model."""

from eki_toolbox.calibration.driver import calibrate
from eki_toolbox.calibration.fit import Calibration

__all__ = ["Calibration", "calibrate"]
