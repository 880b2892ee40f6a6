"""What a person reads of a sweep: the table in the terminal, and the figures."""
