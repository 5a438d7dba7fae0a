"""Tables, numbers and times from files as people saved them. What would be a guess is refused."""
