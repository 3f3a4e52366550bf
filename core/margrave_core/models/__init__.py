"""Bases that give a risk model most of its abilities from a few methods."""
