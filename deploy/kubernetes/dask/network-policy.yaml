# Whoever reaches one of Dask's ports can run code on the workers, which hold the Secret.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ogc-facade-dask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ogc-facade}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [scheduler, worker]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: ogc-facade}
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [scheduler, worker, refresh]}
