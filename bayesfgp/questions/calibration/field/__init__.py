"""Reading measurements, and matching them to the inputs and outputs of an emulator."""
