# From the root of the checkout:
#
#     docker build -f docker/Dockerfile -t eigcluster .
#     docker run --rm --shm-size 1g --user "$(id -u)" -e HOME=/tmp -v "$PWD:/work" eigcluster
ARG BASE=docker.io/library/debian:bookworm-slim
FROM ${BASE}

ENV EIGCLUSTER_ENV=/opt/env EIGCLUSTER_CACHE=/opt/forms

# Only what ./run needs comes first, so that a change of the code keeps this large layer.
COPY run environment.yml pyproject.toml LICENSE /opt/eigcluster/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && mkdir /opt/eigcluster/eigcluster /tmp/home \
    && touch /opt/eigcluster/README.md /opt/eigcluster/eigcluster/__init__.py \
    && HOME=/tmp/home /opt/eigcluster/run true \
    && apt-get purge -y --auto-remove python3-venv \
    && rm -rf /tmp/home /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 eigcluster \
    && install -d -o eigcluster /opt/forms /work

COPY . /opt/eigcluster/
# COPY keeps the modes of the clone, which may let only the owner, now root, read it.
RUN chmod -R a+rX /opt/eigcluster
# Keep mpirun on this node: in a Slurm allocation it would call srun, which the image lacks.
ENV HYDRA_LAUNCHER=fork HYDRA_RMK=user
# For `apptainer exec` and `docker exec`, which pass the entry point by.
ENV PATH=/opt/env/bin:$PATH
USER eigcluster
WORKDIR /work
RUN /opt/eigcluster/run python /opt/eigcluster/docker/precompile.py

ENTRYPOINT ["/opt/eigcluster/run"]
CMD ["python", "/opt/eigcluster/demos/bragg.py"]
