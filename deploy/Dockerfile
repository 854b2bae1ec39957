FROM python:3.11-slim AS build
WORKDIR /source
COPY requirements.lock .
RUN pip install --no-cache-dir --require-hashes -r requirements.lock
COPY . .
RUN pip wheel --no-deps --no-build-isolation --wheel-dir /wheel .
# The lock also holds the development tools. As constraints, it pins only what the service needs.
RUN grep '^[a-z]' requirements.lock | tr -d '\\' > /pins.txt \
    && python -m venv /opt/trialwatch \
    && /opt/trialwatch/bin/pip install --no-cache-dir --constraint /pins.txt /wheel/*.whl

FROM python:3.11-slim
RUN useradd --system --uid 10001 trialwatch && install --directory --owner trialwatch --mode 700 /data
COPY --from=build /opt/trialwatch /opt/trialwatch
ENV PATH=/opt/trialwatch/bin:$PATH TRIALWATCH_DATA_DIR=/data
USER trialwatch
EXPOSE 8000
CMD ["trialwatch", "serve", "--host", "0.0.0.0"]
