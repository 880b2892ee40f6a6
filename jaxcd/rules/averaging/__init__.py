"""Rules that only average the nodes' values."""
