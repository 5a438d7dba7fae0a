"""A network tariff: its rates, the files that hold them, and the bills of its meters."""
