"""The compiled arithmetic of scales."""
