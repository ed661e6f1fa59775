"""Finding where the simulator jumps between regimes."""
