"""The napari plugin. It translates between layers and the public functions."""
