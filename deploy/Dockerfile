# One image for the scheduler, the workers and the job. From the repository's root:
#   docker build --file deploy/Dockerfile --tag xglmm:local .
ARG PYTHON_VERSION=3.11
FROM python:${PYTHON_VERSION}-slim

# rasterio's wheels link to libexpat, which the slim image lacks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

# Further requirements, separated by spaces, such as gcsfs or dask-gateway.
ARG EXTRA_PACKAGES=""
COPY . /src
# Bokeh draws Dask's dashboard.
RUN pip install --no-cache-dir "/src[plot,s3]" "bokeh>=3.1" ${EXTRA_PACKAGES}

# Dask's threads own the cores.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Writable under whichever user ID the container is given.
ENV HOME=/tmp NUMBA_CACHE_DIR=/var/cache/numba
# So that a fresh worker with the builder's kind of processor compiles nothing.
RUN python /src/deploy/warm_cache.py && chmod -R a+rwX /var/cache/numba
ENV PYTHONUNBUFFERED=1

RUN useradd --uid 1000 --home-dir /tmp --no-create-home xglmm
# A number, from which Kubernetes can tell that the user is not root.
USER 1000:1000
WORKDIR /tmp
CMD ["xglmm", "--help"]
