# A cluster on one machine. Paths are relative to the folder XGLMM_DATA.
#   export XGLMM_DATA=/path/to/scenes XGLMM_USER="$(id -u):$(id -g)"
#   docker compose up --build --detach
#   docker compose run --rm unmix scene.tif result.zarr --endmembers library.csv
# XGLMM_USER owns the result. XGLMM_WORKERS is the number of workers to start and to wait for, so
# keep it the same for `up` and `run`. XGLMM_THREADS and XGLMM_MEMORY_GIB size each worker.
name: xglmm

x-container: &container
  image: xglmm:local
  pull_policy: never
  init: true
  user: ${XGLMM_USER:-1000:1000}
  working_dir: /data
  # The workers read and write for themselves, so all see the data at the same path.
  volumes:
    - type: bind
      source: ${XGLMM_DATA:?set it to the absolute path of the folder with your scenes}
      target: /data

# Passed on from your shell, if they are set there.
x-credentials: &credentials
  - AWS_ACCESS_KEY_ID
  - AWS_SECRET_ACCESS_KEY
  - AWS_SESSION_TOKEN
  - AWS_DEFAULT_REGION
  - AWS_ENDPOINT_URL

services:
  scheduler:
    <<: *container
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
    # Only the dashboard, and only to this machine: a scheduler runs any code that it is sent.
    ports:
      - 127.0.0.1:8787:8787

  worker:
    <<: *container
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads
      - ${XGLMM_THREADS:-2}
      - --memory-limit
      - ${XGLMM_MEMORY_GIB:-4}GiB
    environment: *credentials
    depends_on: [scheduler]
    restart: on-failure
    deploy:
      replicas: ${XGLMM_WORKERS:-2}
      resources:
        limits:
          memory: ${XGLMM_MEMORY_GIB:-4}g

  unmix:
    <<: *container
    # Left out of `up`.
    profiles: [job]
    entrypoint:
      - xglmm
      - unmix
      - --scheduler
      - tcp://scheduler:8786
      - --wait-for-workers
      - ${XGLMM_WORKERS:-2}
    environment: *credentials
    depends_on: [worker]
