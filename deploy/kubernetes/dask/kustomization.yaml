# The base, with a Dask cluster on which the refresh runs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [../base, scheduler.yaml, workers.yaml, network-policy.yaml]

patches:
  - target: {kind: CronJob, name: ogc-facade-refresh}
    patch: |
      - op: replace
        path: /spec/jobTemplate/spec/template/spec/containers/0/args/1
        value: --scheduler=tcp://ogc-facade-scheduler:8786

# The job refuses a worker of another version, so all take the service's image.
replacements:
  - source: {kind: Deployment, name: ogc-facade, fieldPath: spec.template.spec.containers.0.image}
    targets:
      - select: {kind: Deployment, labelSelector: "app.kubernetes.io/component in (scheduler, worker)"}
        fieldPaths: [spec.template.spec.containers.0.image]

labels:
  - pairs: {app.kubernetes.io/name: ogc-facade}
    includeTemplates: true
