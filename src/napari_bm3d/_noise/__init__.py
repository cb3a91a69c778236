"""Noise: its model, its estimation and its stabilisation."""
