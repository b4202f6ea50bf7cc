"""From experiments.yaml and `--set` to checked design points."""
