"""Runs that look failed, and where among the inputs they gather."""
