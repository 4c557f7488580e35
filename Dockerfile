ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /src
# pip stays in an environment of its own, outside the image.
RUN python -m venv /opt/pip && python -m venv --without-pip /opt/rolekeeper
# The dependencies first, so that a change to the code reuses their layer.
COPY requirements/runtime.txt ./
RUN /opt/pip/bin/pip --python /opt/rolekeeper/bin/python install --no-cache-dir --no-deps -r runtime.txt

FROM build AS application
COPY pyproject.toml README.md ./
COPY operator operator
RUN /opt/pip/bin/pip --python /opt/rolekeeper/bin/python install --no-cache-dir --no-deps --prefix /application . \
    && chmod -R a+rX /application

FROM ${BASE_IMAGE}
COPY --from=build /opt/rolekeeper /opt/rolekeeper
COPY --from=application /application /opt/rolekeeper
LABEL org.opencontainers.image.title="rolekeeper" \
      org.opencontainers.image.description="A Kubernetes operator for EDA-style roles, users and Keycloak's truststore" \
      org.opencontainers.image.version="0.1.0"
ENV PATH=/opt/rolekeeper/bin:$PATH PYTHONUNBUFFERED=1
# Numeric, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["rolekeeper"]
CMD ["run"]
