"""The compiled arithmetic of correlation functions."""
