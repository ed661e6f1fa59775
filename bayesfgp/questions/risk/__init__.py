"""How uncertain inputs carry through to the outputs, as far as their rarest values."""
