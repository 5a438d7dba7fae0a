"""Operating envelopes: the rule that publishes them, and how a connection keeps to its own."""
