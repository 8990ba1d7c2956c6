"""The built-in estimators, by the `kind` that a design names."""

from mcsim.estimators.linear.nevo_rosen import NevoRosen
from mcsim.estimators.linear.stoye import Stoye
from mcsim.estimators.treatment.local_qmle import LocalQmle
from mcsim.estimators.treatment.qmle import Qmle
from mcsim.estimators.treatment.raw import Raw
from mcsim.estimators.treatment.shrunk_qmle import ShrunkQmle
from mcsim.estimators.treatment.smoothed import Smoothed
from mcsim.options import BuiltinEstimator

ESTIMATORS: dict[str, type[BuiltinEstimator]] = {
    "raw": Raw,
    "smoothed": Smoothed,
    "qmle": Qmle,
    "local-qmle": LocalQmle,
    "shrunk-qmle": ShrunkQmle,
    "nevo-rosen": NevoRosen,
    "stoye": Stoye,
}
