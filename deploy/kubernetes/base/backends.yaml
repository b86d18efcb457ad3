# The settings of every pod. docs/settings.md has every key.
# Each variable comes from the Secret ogc-facade.

# service:
#   url: https://maps.example.org  # the public address, for right links behind an Ingress
cache:
  redis: ${REDIS_URL}  # Pods must share a store: this, or `s3`.
  max_size: 2GB        # With `s3`, each pod's disk holds this much. Its volume must be larger.
log:
  format: json
backends:
  main:
    wms: ${WMS_URL}
    timeout: 20  # The pods' terminationGracePeriodSeconds allows for up to 35.
    ttl: 30d     # Longer than --refresh of the CronJob, which then comes before the tile expires.
