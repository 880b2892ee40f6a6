"""Setwise coordinate descent on the dual: a selection times a step."""
