ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /src
RUN python -m venv /opt/rolekeeper
# The dependencies first, so that a change to the code reuses their layer.
COPY requirements/runtime.txt ./
RUN /opt/rolekeeper/bin/pip install --no-cache-dir -r runtime.txt
COPY pyproject.toml README.md ./
COPY operator operator
RUN /opt/rolekeeper/bin/pip install --no-cache-dir --no-deps .

FROM ${BASE_IMAGE}
COPY --from=build /opt/rolekeeper /opt/rolekeeper
ENV PATH=/opt/rolekeeper/bin:$PATH PYTHONUNBUFFERED=1
# Numeric, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["rolekeeper"]
CMD ["run"]
