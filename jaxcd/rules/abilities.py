"""A released import path. The optional methods of a rule are in `jaxcd.protocol.abilities`."""

from jaxcd.protocol.abilities import *  # noqa: F403
