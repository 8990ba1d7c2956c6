"""The interface of a copula.

A copula's kernel is a function of one block of lanes. It reads the margins and the dependence
index eta, and writes C(u, v) with its derivatives in u, v and eta. The likelihood calls it by
address, so the optimiser is compiled once for all copulas, and a copula only when it is used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mcsim.kernels.jit import inline
from mcsim.kernels.lanes import WIDTH, Lanes, load, store

U, NOT_U, V, NOT_V, ETA, SCORE_U, SCORE_V, VALUE, BY_U, BY_V, BY_ETA = range(11)
BLOCK_ROWS = 11


@dataclass(frozen=True)
class Copula:
    """`theta` maps eta, which the optimiser moves within `limits`, to the usual parameter.

    Independence is at eta = 0. A copula that `needs_scores` also gets the margins' normal scores.
    """

    kernel: Callable[[Any], None]
    theta: Callable[[float], float]
    limits: tuple[float, float]
    needs_scores: bool = False

    @property
    def one_sided(self) -> bool:
        """Whether it allows positive dependence only. Those are the ones worth rotating."""
        return self.limits[0] == 0


@inline
def read(block: Any, row: int) -> Lanes:
    return load(block, row * WIDTH)


@inline
def read_margins(block: Any) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """u, 1 - u, v and 1 - v, each accurate when it is small."""
    u, not_u = load(block, U * WIDTH), load(block, NOT_U * WIDTH)
    return u, not_u, load(block, V * WIDTH), load(block, NOT_V * WIDTH)


@inline
def write(block: Any, value: Lanes, by_u: Lanes, by_v: Lanes, by_eta: Lanes) -> None:
    store(block, VALUE * WIDTH, value)
    store(block, BY_U * WIDTH, by_u)
    store(block, BY_V * WIDTH, by_v)
    store(block, BY_ETA * WIDTH, by_eta)
