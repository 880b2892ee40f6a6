"""Rules for links that may work one way only."""
