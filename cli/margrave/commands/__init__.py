"""Each module defines `command`. It parses, calls the API and prints, and imports nothing heavy."""
