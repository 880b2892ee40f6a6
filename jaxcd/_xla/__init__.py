"""Everything that depends on how XLA compiles a program."""
