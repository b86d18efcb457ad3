# From this folder: WMS_URL=https://example.org/wms docker compose up --build
# Then open http://localhost:8080/ogc/.

services:
  nginx:
    image: nginx:1.30-alpine  # `resolve` needs 1.27.3 or later.
    # nginx.conf, with an upstream that follows the facade's container to each new address.
    command:
      - sh
      - -ec
      - |
        dns=$$(awk '$$1 == "nameserver" { print $$2; exit }' /etc/resolv.conf)
        upstream="zone ogc_facade_upstream 64k; resolver $$dns valid=2s ipv6=off;"
        upstream="$$upstream server facade:8000 resolve max_fails=0;"
        sed "s/server 127.0.0.1:8000;/$$upstream/" /etc/nginx/ogc-facade.conf >/etc/nginx/conf.d/default.conf
        exec nginx -g 'daemon off;'
    ports: ["8080:8080"]
    volumes: ["./nginx.conf:/etc/nginx/ogc-facade.conf:ro"]
    restart: unless-stopped

  facade:
    build: ..
    # It has no `ports`, as its settings trust any private address to be nginx.
    environment:
      WMS_URL: ${WMS_URL:?the address of a WMS}
      REDIS_URL: redis://redis:6379/0
    volumes:
      # The folder and not the file, which an editor would replace unseen by the container.
      - ./settings:/etc/ogc-facade:ro
      # It also has the purges, which Redis would forget in a restart from its last snapshot.
      - catalog:/var/cache/ogc-facade
    read_only: true
    tmpfs: [/tmp]
    depends_on: [redis]
    stop_grace_period: 60s
    restart: unless-stopped

  redis:
    image: redis:7-alpine
    command: [redis-server, --maxmemory, 1gb, --maxmemory-policy, allkeys-lru]
    volumes: ["tiles:/data"]
    restart: unless-stopped

volumes:
  catalog:
  tiles:
