"""`Rounds` and `Exchanges`: a rule says what it computes and sends, and the costs are counted."""
