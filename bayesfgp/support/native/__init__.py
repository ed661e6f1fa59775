"""The bridge to compiled code: how it is built and cached, given its data, and called from Python and PyTensor."""
