# The settings of compose.yaml. docs/settings.md has every key.
service:
  # nginx's container has some private address, and the facade's port is not published.
  trusted_proxies: [127.0.0.1, 10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]
cache:
  redis: ${REDIS_URL}
log:
  format: json
backends:
  main:
    wms: ${WMS_URL}
    # quality: compact  # recommended, with `maps: tiles`; see docs/compact.md
