# From the top of the checkout: docker build -f deploy/Dockerfile -t dynacd-stream .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY migrations migrations
COPY dynacd_stream dynacd_stream
RUN python -m venv /opt/dynacd \
    && /opt/dynacd/bin/pip install --no-cache-dir '.[postgres,apprise,bucket,dask]'

FROM python:3.11-slim
RUN groupadd --gid 10001 dynacd \
    && useradd --uid 10001 --gid dynacd --no-create-home --shell /usr/sbin/nologin dynacd \
    && install -d -o dynacd -g dynacd /var/lib/dynacd /var/cache/dynacd /var/spool/dynacd
COPY --from=build /opt/dynacd /opt/dynacd
ENV PATH=/opt/dynacd/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/dynacd \
    TMPDIR=/var/cache/dynacd \
    DYNACD_LISTEN=8464
USER 10001:10001
# Compile the kernels now. A processor of another model compiles its own at the first dump.
RUN cd /tmp && dynacd demo > /dev/null && rm -r dynacd-demo
WORKDIR /var/lib/dynacd
VOLUME ["/var/lib/dynacd", "/var/cache/dynacd", "/var/spool/dynacd"]
# To be reached from outside, set DYNACD_LISTEN=0.0.0.0:8464 and DYNACD_TOKEN.
EXPOSE 8464
HEALTHCHECK --interval=30s --timeout=10s --start-period=1m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8464); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["dynacd"]
CMD ["run", "--inbox", "/var/spool/dynacd"]
