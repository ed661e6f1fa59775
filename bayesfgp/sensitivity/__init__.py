"""Which inputs matter, how, and with what result."""
