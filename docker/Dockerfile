# From the root of the project:  docker build --file docker/Dockerfile --tag modelica-ddae .
ARG BASE_IMAGE=debian:bookworm-slim

# Debian has no conda, so Python installs conda-forge's packages. Only their folder goes into the image.
FROM ${BASE_IMAGE} AS packages
# An FMU needs the licence texts of MINPACK and f2c, which omc lacks. Debian withdraws old versions, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3-venv libcminpack1 libf2c2 \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/installer \
    && /opt/installer/bin/pip install --no-cache-dir py-rattler==0.28.0
ARG OPENMODELICA_VERSION=1.27.1
COPY docker/install_omc.py /opt/installer/
RUN /opt/installer/bin/python /opt/installer/install_omc.py /opt/modelica-ddae "${OPENMODELICA_VERSION}"

FROM ${BASE_IMAGE}
COPY --from=packages /opt/modelica-ddae /opt/modelica-ddae
COPY --from=packages /usr/share/doc/libcminpack1/copyright /usr/share/doc/libcminpack1/
COPY --from=packages /usr/share/doc/libf2c2/copyright /usr/share/doc/libf2c2/
# Any user that `--user` names has this home, and can read its libraries and their index. So omc needs no network.
# CC and CXX are for a direct call of omc 1.26, which remembers compilers that are not there.
ENV PATH=/opt/modelica-ddae/bin:${PATH} \
    HOME=/home/modelica \
    LANG=C.UTF-8 \
    CC=x86_64-conda-linux-gnu-cc \
    CXX=x86_64-conda-linux-gnu-c++
COPY docker/library.mos /opt/library.mos
RUN useradd --no-create-home --uid 1000 modelica \
    && install --directory --owner modelica /home/modelica /work \
    && omc /opt/library.mos \
    && rm -rf /home/modelica/.openmodelica/cache \
    && chown -R modelica: /home/modelica \
    && chmod -R a+rX /home/modelica

COPY pyproject.toml README.md LICENSE /opt/source/
COPY modelica_ddae /opt/source/modelica_ddae
RUN pip install --no-cache-dir --root-user-action ignore /opt/source \
    && rm -rf /opt/source \
    && ln -s /opt/modelica-ddae/bin/modelica-ddae /usr/local/bin/modelica-ddae
ENV MPLCONFIGDIR=/tmp/matplotlib

USER 1000:1000
WORKDIR /work
RUN modelica-ddae doctor
ENTRYPOINT ["modelica-ddae"]
CMD ["--help"]
