# From this folder: WMS_URL=https://example.org/wms docker compose up --build
# Then open http://localhost:8080/ogc/.

services:
  nginx:
    image: nginx:stable-alpine
    ports: ["8080:8080"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    restart: unless-stopped

  facade:
    build: ..
    # The two share a loopback interface, so nginx.conf is the same as on a plain host.
    network_mode: service:nginx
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
