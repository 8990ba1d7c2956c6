"""The built-in processes, by the `kind` that a design names."""

from mcsim.dgp.anhs import Anhs
from mcsim.dgp.biprobit import Biprobit
from mcsim.dgp.imperfect_iv import ImperfectIv
from mcsim.dgp.missing_outcome import MissingOutcome
from mcsim.options import BuiltinProcess

PROCESSES: dict[str, type[BuiltinProcess]] = {
    "anhs": Anhs,
    "biprobit": Biprobit,
    "imperfect-iv": ImperfectIv,
    "missing-outcome": MissingOutcome,
}
