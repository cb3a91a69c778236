"""Denoising methods. They see float32 planes with unit noise, and nothing else."""
