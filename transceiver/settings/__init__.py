"""Reading and checking settings. Loads no PyTorch."""
