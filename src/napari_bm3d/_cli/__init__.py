"""The command line: arguments, and reading and writing files."""
