"""Writes the stack's secrets to a file that only its owner can read. `source` it to use the stack from this machine."""

import os
import secrets
import sys

if __name__ == "__main__":
    settings = {
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "POSTGRES_PASSWORD": secrets.token_hex(24),
        "MLFLOW_FLASK_SERVER_SECRET_KEY": secrets.token_hex(24),
        "MLFLOW_TRACKING_USERNAME": "admin",
        "MLFLOW_TRACKING_PASSWORD": secrets.token_hex(24),
        "AWS_ACCESS_KEY_ID": secrets.token_hex(10),
        "AWS_SECRET_ACCESS_KEY": secrets.token_hex(24),
        "AWS_ENDPOINT_URL": "http://127.0.0.1:8333",
        "MLFLOW_TRACKING_URI": "http://127.0.0.1:5000",
        "RAY_API_SERVER_ADDRESS": "http://127.0.0.1:8265",
        "WAVESWEEP_STORE": "s3://wavesweep/runs",
    }
    # Never over an existing file: the volumes were made with its passwords.
    with open(sys.argv[1], "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.writelines(f"export {name}={value}\n" for name, value in settings.items())
