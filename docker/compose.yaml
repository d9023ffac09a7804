# CALLER="$(id -u):$(id -g)" docker compose --file docker/compose.yaml run --rm modelica-ddae reduce Model.mo
services:
  modelica-ddae:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: modelica-ddae
    platform: linux/amd64 # FMPy has no integrator for Linux on ARM
    user: "${CALLER:-1000:1000}"
    volumes:
      - "${PWD:-..}:/work"
    init: true
    network_mode: none
