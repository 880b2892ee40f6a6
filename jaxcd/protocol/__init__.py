"""What a rule is: its interface, the bases `Rounds` and `Exchanges`, its costs and its parts."""

# The names that most methods use. They are not public: users import from `jaxcd.rules`.
# ruff: noqa: F401
from jaxcd.protocol.estimators import Estimator
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.rule import Actor, Info, Overlap, Reach, Rule, Turn, named
from jaxcd.protocol.step_sizes import Schedule, ScheduleLike, StepSize
