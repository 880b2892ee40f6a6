"""Graph formats with a syntax of their own, one to a module."""
