"""The built-in strategies, one to a file, and the registry that finds them and users' own."""
