"""Sweeps as Slurm jobs: their script, their queue, and what runs in an allocation."""
