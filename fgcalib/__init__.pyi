# The public API. `__init__.py` reads this list, and imports each name when it is first used.

from .apply.correction import command_for as command_for
from .apply.correction import correct as correct
from .apply.differences import diff as diff
from .apply.frames import Frames as Frames
from .apply.prior import gtsam_prior as gtsam_prior
from .apply.prior import robot_pose_factor as robot_pose_factor
from .apply.prior import wheel_factor as wheel_factor
from .apply.verification import verify as verify
from .baselines import compare as compare
from .data.intrinsics import Intrinsics as Intrinsics
from .data.options import Options as Options
from .data.recording import Camera as Camera
from .data.recording import Link as Link
from .data.recording import PosePrior as PosePrior
from .data.recording import Recording as Recording
from .data.recording import ScaleBar as ScaleBar
from .data.recording import SurveyedPoint as SurveyedPoint
from .data.recording import Target as Target
from .data.recording import TouchedPoint as TouchedPoint
from .data.recording import View as View
from .data.result import Result as Result
from .data.sensor import Sensor as Sensor
from .errors import CalibrationError as CalibrationError
from .errors import InputError as InputError
from .errors import UndeterminedError as UndeterminedError
from .estimate.prepare import detect_targets as detect_targets
from .online import OnlineCalibrator as OnlineCalibrator
from .opencv import calibrateHandEye as calibrateHandEye
from .opencv import calibrateRobotWorldHandEye as calibrateRobotWorldHandEye
from .pipeline import calibrate as calibrate
from .pivoting import calibrate_pivot as calibrate_pivot
from .planning import plan as plan
from .read.arrays import recording_from_arrays as recording_from_arrays
from .read.recording import read_recording as read_recording
from .read.result import load_pivot as load_pivot
from .read.result import load_result as load_result
from .robot.station import Station as Station
from .simulation import Scenario as Scenario
from .simulation import simulate as simulate
from .targets import parse_target as parse_target
from .write.exports import export as export
from .write.report import write_report as write_report

__version__: str
