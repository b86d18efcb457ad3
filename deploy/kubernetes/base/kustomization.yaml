# The service and a nightly refresh. docs/kubernetes.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

images:
  - name: ogc-facade
    newName: ogc-facade  # Name your registry here,
    newTag: latest       # and give each build a tag of its own.

resources: [service.yaml, refresh.yaml]

# Its name ends in a hash of the file, so a change of the settings replaces the pods.
configMapGenerator:
  - name: ogc-facade
    files: [backends.yaml]

labels:
  - pairs: {app.kubernetes.io/name: ogc-facade}
    includeTemplates: true
