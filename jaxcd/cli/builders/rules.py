"""Rules with a part that may be a user's function, named as module.function."""

from jaxcd import rules
from jaxcd.cli.components import importing

pairing = importing(rules.pairing, "selection", or_name=True)
choco = importing(rules.choco, "compressor", or_name=True)
lead = importing(rules.lead, "compressor", or_name=True)
