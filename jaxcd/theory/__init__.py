"""The constants, norms and guaranteed rates of the papers' theorems.

A rate ρ means that the expected gap falls as (1 - ρ)^k. `rule.guaranteed_rate(problem, graph)`
gives the one that applies to a rule.
"""

from jaxcd.kernels import edge_smoothness
from jaxcd.theory.accelerated import esdacd_gossip_factor, esdacd_ssda_factor, esdacd_step_time
from jaxcd.theory.constrained import (
    pairwise_composite_bound,
    pairwise_radius,
    pairwise_smooth_bound,
    pairwise_stale_bound,
    pairwise_stale_step,
    pairwise_stochastic_bound,
    pairwise_stochastic_step,
)
from jaxcd.theory.setwise import descent_share as descent_share
from jaxcd.theory.setwise import (
    greedy_lipschitz_rate_range,
    greedy_rate_range,
    lipschitz_rate,
    non_overlapping_dual_norm,
    set_max_norm,
    smoothness,
    strong_convexity,
    uniform_rate,
)

__all__ = [
    "edge_smoothness",
    "esdacd_gossip_factor",
    "esdacd_ssda_factor",
    "esdacd_step_time",
    "greedy_lipschitz_rate_range",
    "greedy_rate_range",
    "lipschitz_rate",
    "non_overlapping_dual_norm",
    "pairwise_composite_bound",
    "pairwise_radius",
    "pairwise_smooth_bound",
    "pairwise_stale_bound",
    "pairwise_stale_step",
    "pairwise_stochastic_bound",
    "pairwise_stochastic_step",
    "set_max_norm",
    "smoothness",
    "strong_convexity",
    "uniform_rate",
]
