"""The `sweep` command: experiments, Ray Tune, the store and MLflow. It has no public Python API."""

__all__: list[str] = []
