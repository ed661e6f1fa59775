"""Which inputs matter, and how uncertain inputs carry through to the output."""
