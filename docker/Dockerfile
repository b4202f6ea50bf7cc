# Build from the project's root: docker build -f docker/Dockerfile --target cpu|cuda .
ARG BASE=python:3.11.13-slim-bookworm
FROM ${BASE} AS base
# KubeRay's probes call wget. Ray asks cloud metadata services where it runs, unless it finds the empty file.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/* \
 && useradd --create-home --uid 1000 sweep && install -d -o sweep /data \
 && echo '{}' > /home/sweep/ray_bootstrap_config.yaml
# With usage statistics off, a head still posts one report to say so. It cannot post to what is not a URL.
ENV PIP_NO_CACHE_DIR=1 \
    PIP_CONSTRAINT=/etc/wavesweep/constraints.txt \
    NUMBA_CACHE_DIR=/home/sweep/.cache/numba \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=nowhere \
    MLFLOW_DISABLE_TELEMETRY=true
COPY constraints.txt docker/mlflow-auth.ini /etc/wavesweep/

FROM base AS torch-cpu
# The options with which pip finds PyTorch.
ARG TORCH_FROM="--index-url=https://download.pytorch.org/whl/cpu"
RUN pip install --no-deps ${TORCH_FROM} torch

# PyTorch's default wheel brings its own CUDA libraries. The driver comes from the host.
FROM base AS torch-cuda
# GKE mounts the driver under /usr/local/nvidia, and does not tell the linker.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib \
    PATH=${PATH}:/usr/local/nvidia/bin
ARG TORCH_FROM=""
RUN pip install ${TORCH_FROM} torch

FROM torch-cuda AS cuda
RUN --mount=target=/source pip install '/source[server]'
USER 1000
WORKDIR /data

FROM torch-cpu AS cpu
RUN --mount=target=/source pip install '/source[server]'
USER 1000
WORKDIR /data
