apiVersion: apps/v1
kind: Deployment
metadata:
  name: ogc-facade-worker
  labels:
    app.kubernetes.io/component: worker
spec:
  replicas: 4  # Each is one process, for one core.
  selector:
    matchLabels: &worker
      app.kubernetes.io/name: ogc-facade
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *worker
    spec:
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: ogc-facade
          command: [dask, worker]
          args:
            - tcp://ogc-facade-scheduler:8786
            - --host=0.0.0.0  # It tells the scheduler its pod's address.
            - --nthreads=4
            # Kubernetes restarts it and bounds its memory. Dask would only pause it.
            - --no-nanny
            - --memory-limit=0
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          envFrom:
            - secretRef: {name: ogc-facade}
          volumeMounts:
            - {name: settings, mountPath: /etc/ogc-facade, readOnly: true}
            - {name: cache, mountPath: /var/cache/ogc-facade}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: ogc-facade}}
        - {name: cache, emptyDir: {sizeLimit: 3Gi}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
