"""The plots. Users reach them as `bf.plots`."""
