"""MLflow's copy of the store. No other package imports MLflow."""
