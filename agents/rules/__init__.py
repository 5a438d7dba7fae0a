"""The built-in rules, one to a file or folder, and the registry that finds them and users' own."""
