"""The Python API: one module per job, one function per command."""
