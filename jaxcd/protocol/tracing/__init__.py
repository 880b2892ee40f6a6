"""How `Rounds` and `Exchanges` trace a rule, carry out its network operations and count them."""
