"""Finds plugins, resolves their versions, and turns a spec into a wired model."""
