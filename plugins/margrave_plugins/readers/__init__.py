"""Readers of file layouts."""
