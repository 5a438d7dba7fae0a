"""All that a strategy or a rule may see and answer: views, checks, and stand-ins for tests."""
