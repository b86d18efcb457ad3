# An example to edit. `ogc-facade check` tries it, `ogc-facade serve` serves it, and
# docs/settings.md explains every key. Only `backends` is required.

backends:
  main:
    wms: ${WMS_URL:-http://localhost:8080/geoserver/wms}

    # A layer that the WMTS has under the same name gets its tiles from there.
    # wmts: http://localhost:8080/geoserver/gwc/service/wmts

    # Recommended for maps that people look at: fewer bytes, and no GetMap for each map.
    # See docs/compact.md.
    # quality: compact
    # maps: tiles

    # include: ["roads*", "rivers"]
    # exclude: ["*_draft"]
    # headers: {Authorization: "Bearer ${TOKEN}"}
    # ttl: 1d                         # how long a tile is fresh
    # stale_while_revalidate: 1h      # after that, serve it at once and renew it behind
    # forward_params: [CQL_FILTER]
    # layers:
    #   "topp:states": {id: states, title: States}
    #   aerial: {clip: canton.geojson}

  # basemap:
  #   xyz: https://tiles.example.org/{z}/{x}/{y}.png
  #   max_zoom: 18

# collections:                        # made of others, from the bottom up
#   city:
#     layers: [basemap, {collection: states, opacity: 0.8}]

# access:                             # then whatever no rule grants is closed: docs/access.md
#   keys:
#     acme: {key: "${ACME_KEY}", roles: [partner]}
#   rules:
#     - {roles: anyone, collections: "*", except: [aerial]}
#     - {roles: partner, collections: aerial, area: canton.geojson}

# service:
#   title: City maps
#   url: https://maps.example.org/ogc  # the public address, behind a proxy

# cache:
#   dir: /var/cache/ogc-facade
#   max_size: 2GB
#   s3: s3://bucket/prefix             # share tiles between machines; needs the `s3` extra
