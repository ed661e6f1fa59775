"""History matching: which values of the parameters the measurements rule out, wave after wave."""
