"""The napari plugin. It translates between layers and the package's public functions."""
