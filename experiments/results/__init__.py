"""From a finished model to tables and metrics, and the folder that stores them."""
