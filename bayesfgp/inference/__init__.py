"""From a stated model to its draws. Nothing here chooses a model or a method."""
