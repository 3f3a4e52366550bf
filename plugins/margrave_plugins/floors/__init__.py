"""Floors under the margin."""
