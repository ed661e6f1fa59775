"""Which candidates to try, how well each predicts runs left out, and their blend."""
