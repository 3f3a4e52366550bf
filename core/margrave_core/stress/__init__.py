"""Stress tests of a book, and the default fund that they size."""
