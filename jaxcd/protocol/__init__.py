"""What a rule is: its interface, the bases `Rounds` and `Exchanges`, its costs and its parts."""
