"""Network models say which links are up in a step, their mixing weights, and their noise."""

from jaxcd.networks.failures import links, nodes
from jaxcd.networks.model import Links, NetworkModel, fixed
from jaxcd.networks.time_varying import matchings, one_peer

__all__ = ["Links", "NetworkModel", "fixed", "links", "matchings", "nodes", "one_peer"]
