FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/ogc-facade && /opt/ogc-facade/bin/pip install --no-cache-dir '.[dask,oidc,redis,s3]'

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home facade && install -d -o facade /var/cache/ogc-facade
COPY --from=build /opt/ogc-facade /opt/ogc-facade
ENV PATH=/opt/ogc-facade/bin:$PATH
ENV FACADE_CONFIG=/etc/ogc-facade/backends.yaml
ENV XDG_CACHE_HOME=/var/cache
USER 10001
EXPOSE 8000
# Liveness, as a restart does nothing for a backend that is down.
HEALTHCHECK --start-period=20s --timeout=5s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/health/live'); assert c.getresponse().status == 200"]
ENTRYPOINT ["ogc-facade"]
CMD ["serve", "--bind", "0.0.0.0:8000"]
