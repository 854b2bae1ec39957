# Build from the repository's root: docker build --file deploy/Dockerfile --tag trialwatch .

FROM python:3.11-slim AS build
WORKDIR /source
COPY requirements.lock .
RUN pip install --no-cache-dir --require-hashes -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY shared shared
COPY services services
COPY workers workers
RUN pip wheel --no-deps --no-build-isolation --wheel-dir /wheel .
# The lock also holds the development tools. As constraints, it pins only what the service needs.
RUN grep '^[a-z]' requirements.lock | tr -d '\\' > /pins.txt \
    && python -m venv /opt/trialwatch \
    && /opt/trialwatch/bin/pip install --no-cache-dir --constraint /pins.txt /wheel/*.whl

FROM python:3.11-slim
RUN groupadd --gid 10001 trialwatch \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin trialwatch \
    && install --directory --owner 10001 --group 10001 --mode 700 /data
COPY --from=build /opt/trialwatch /opt/trialwatch
# Only /data and /tmp need be writable. A container's limit is far below the machine's cores, hence one BLAS thread.
ENV PATH=/opt/trialwatch/bin:$PATH \
    TRIALWATCH_DATA_DIR=/data \
    MPLCONFIGDIR=/tmp/matplotlib \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
WORKDIR /data
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8000
CMD ["trialwatch", "serve", "--host", "0.0.0.0"]
