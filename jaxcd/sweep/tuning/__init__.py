"""Trials that choose each rule's knobs, and find the leader."""
