"""What a person reads of a sweep: the table in the terminal, the figures and the page."""
