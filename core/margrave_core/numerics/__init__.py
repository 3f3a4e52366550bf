"""Numerics that several plugins need."""
