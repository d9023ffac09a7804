# From the root of the project:  docker build --file docker/Dockerfile --tag modelica-ddae .
ARG OPENMODELICA_VERSION=1.26.3

# OpenModelica's image is Ubuntu 22.04, whose Python 3.10 is too old. uv fetches one that stands alone.
FROM openmodelica/openmodelica:v${OPENMODELICA_VERSION}-minimal AS python
ENV UV_PYTHON_INSTALL_DIR=/opt/modelica-ddae/python
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-pip \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /opt/source/
COPY modelica_ddae /opt/source/modelica_ddae
RUN python3 -m pip install --no-cache-dir --target /opt/uv uv==0.13.15 \
    && /opt/uv/bin/uv venv --python 3.12 /opt/modelica-ddae/venv \
    && /opt/uv/bin/uv pip install --python /opt/modelica-ddae/venv --no-cache --compile-bytecode /opt/source

FROM openmodelica/openmodelica:v${OPENMODELICA_VERSION}-minimal
# omc builds and packs an FMU with these. Ubuntu withdraws old versions, so they cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cmake make zip \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 modelica \
    && install --directory --owner modelica /work

# Any user that `--user` names has this home, and can read its libraries and their index. So omc needs no network.
ENV HOME=/home/modelica \
    LANG=C.UTF-8
COPY docker/library.mos /opt/library.mos
RUN omc /opt/library.mos \
    && rm -rf /home/modelica/.openmodelica/cache \
    && chown -R modelica: /home/modelica \
    && chmod -R a+rX /home/modelica

COPY --from=python /opt/modelica-ddae /opt/modelica-ddae
RUN ln -s /opt/modelica-ddae/venv/bin/modelica-ddae /usr/local/bin/modelica-ddae
ENV MPLCONFIGDIR=/tmp/matplotlib

USER 1000:1000
WORKDIR /work
RUN modelica-ddae doctor
ENTRYPOINT ["modelica-ddae"]
CMD ["--help"]
