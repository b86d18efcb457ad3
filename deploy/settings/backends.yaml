# The settings of compose.yaml. docs/settings.md has every key.
service:
  trusted_proxies: [127.0.0.1]
cache:
  redis: ${REDIS_URL}
log:
  format: json
backends:
  main:
    wms: ${WMS_URL}
    # quality: compact  # recommended, with `maps: tiles`; see docs/compact.md
