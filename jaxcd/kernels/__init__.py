"""The maths of setwise coordinate descent, as pure, jitted functions."""

from jaxcd._xla.indexing import add_row, row, set_row
from jaxcd._xla.loops import settled
from jaxcd.kernels.admm import admm_plus
from jaxcd.kernels.curvature import edge_curvature, search_step
from jaxcd.kernels.dual import (
    DualPoint,
    dual_objective,
    dual_point,
    edge_gradients,
    edge_smoothness,
    local_argmin,
)
from jaxcd.kernels.fixed_points import krasnoselskii_mann
from jaxcd.kernels.selection import (
    Candidates,
    select_greedy,
    select_greedy_lipschitz,
    select_greedy_newton,
    select_lipschitz,
    select_uniform,
)
from jaxcd.solvers.newton import newton_solve

__all__ = [
    "Candidates",
    "DualPoint",
    "add_row",
    "admm_plus",
    "dual_objective",
    "dual_point",
    "edge_curvature",
    "edge_gradients",
    "edge_smoothness",
    "krasnoselskii_mann",
    "local_argmin",
    "newton_solve",
    "row",
    "search_step",
    "select_greedy",
    "select_greedy_lipschitz",
    "select_greedy_newton",
    "select_lipschitz",
    "select_uniform",
    "set_row",
    "settled",
]
