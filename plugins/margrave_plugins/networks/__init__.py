"""Valuators of cross-holding networks."""
