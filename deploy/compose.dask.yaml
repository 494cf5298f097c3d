# The network's history on four Dask workers. It goes on top of compose.yaml:
#   docker compose -f deploy/compose.yaml -f deploy/compose.dask.yaml up --build
# Dask runs whatever code it is sent, so its network is internal, and no port is published.
x-dask: &dask
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  entrypoint: [dask]
  networks: [dask]
  healthcheck:
    disable: true
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  dynacd:
    environment:
      DYNACD_SCHEDULER: tcp://scheduler:8786
    networks: [default, dask]
    depends_on: [worker]

  scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard]

  worker:
    <<: *dask
    # One task at a time: it uses every core by itself.
    command: [worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 8GB, --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 4

networks:
  dask:
    internal: true
