"""Readers of SPAN risk parameter files."""
