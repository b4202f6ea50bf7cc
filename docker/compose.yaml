# `make stack` starts this, with the secrets that it writes to .env. The service tests run these same commands.
name: wavesweep

x-image: &image
  image: wavesweep:cpu
  pull_policy: never  # `bucket` builds it
  init: true
  restart: unless-stopped

x-s3: &s3
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?run make stack}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?run make stack}
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1

x-ray: &ray
  <<: *s3
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?run make stack}

x-health: &health {interval: 5s, timeout: 5s, retries: 6, start_period: 90s}

x-worker: &worker
  <<: *image
  command: ray start --block --address=ray-head:6379 --object-store-memory=200000000
  environment: *ray
  shm_size: 512m
  depends_on:
    ray-head: {condition: service_healthy}
  healthcheck:
    <<: *health
    test: [CMD, wget, -q, -O/dev/null, "http://127.0.0.1:52365/api/local_raylet_healthz"]

services:
  postgres:
    image: postgres:18.1
    command: postgres -c listen_addresses=0.0.0.0
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make stack}
      PGDATA: /var/lib/postgresql/18/docker
    volumes: ["postgres:/var/lib/postgresql"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, mlflow]

  s3:
    image: chrislusf/seaweedfs:4.18
    # Only S3 asks for a password, so the servers behind it stay on the container's loopback.
    command: >-
      server -dir=/data -ip=127.0.0.1 -master.volumeSizeLimitMB=1024 -volume.max=0 -volume.preStopSeconds=0
      -s3 -s3.ip.bind=0.0.0.0 -s3.port.iceberg=0
    environment: *s3
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["s3:/data"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O/dev/null, "http://127.0.0.1:8333/healthz"]

  bucket:
    <<: *image
    # Builds run side by side, and two of one tag collide. Every other user of the image depends on this service.
    build: {context: .., dockerfile: docker/Dockerfile, target: cpu}
    pull_policy: build
    restart: "no"
    command:
      - python
      - -c
      - import pyarrow.fs as fs; fs.S3FileSystem(endpoint_override="http://s3:8333", allow_bucket_creation=True).create_dir("wavesweep")
    environment: *s3
    depends_on:
      s3: {condition: service_healthy}

  mlflow:
    <<: *image
    command: >-
      mlflow server --host=0.0.0.0 --port=5000 --workers=1 --app-name=basic-auth
      --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:* --artifacts-destination=s3://wavesweep/mlflow
    environment:
      <<: *s3
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://mlflow:${POSTGRES_PASSWORD:?}@postgres:5432/postgres
      MLFLOW_AUTH_CONFIG_PATH: /etc/wavesweep/mlflow-auth.ini
      MLFLOW_AUTH_ADMIN_USERNAME: ${MLFLOW_TRACKING_USERNAME:?run make stack}
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?run make stack}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_FLASK_SERVER_SECRET_KEY:?run make stack}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      MLFLOW_MODEL_CATALOG_URI: ""
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["mlflow:/data"]
    depends_on:
      postgres: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O/dev/null, "http://127.0.0.1:5000/health"]

  ray-head:
    <<: *image
    # It runs the sweeps' drivers and no trials, and is the only node that talks to MLflow.
    command: ray start --block --head --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0 --object-store-memory=200000000
    environment:
      <<: *ray
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: ${MLFLOW_TRACKING_USERNAME:?}
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?}
    shm_size: 512m
    ports: ["127.0.0.1:8265:8265"]
    depends_on:
      bucket: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O/dev/null, "http://127.0.0.1:8265/api/gcs_healthz"]

  ray-worker: *worker

  ray-gpu-worker:  # `make stack-gpu` starts it in place of the other, since either counts all of the host's cores
    <<: *worker
    profiles: [gpu]
    image: wavesweep:cuda
    build: {context: .., dockerfile: docker/Dockerfile, target: cuda}
    pull_policy: build
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

volumes:
  postgres:
  s3:
  mlflow:
