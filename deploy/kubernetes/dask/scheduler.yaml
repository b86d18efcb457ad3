apiVersion: apps/v1
kind: Deployment
metadata:
  name: ogc-facade-scheduler
  labels:
    app.kubernetes.io/component: scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}  # Two at once would split the workers between them.
  selector:
    matchLabels: &scheduler
      app.kubernetes.io/name: ogc-facade
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels: *scheduler
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: ogc-facade
          command: [dask, scheduler]
          args:
            - --host=0.0.0.0
            - --port=8786
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0  # Even without a dashboard it serves HTTP.
          ports:
            - {name: dask, containerPort: 8786}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          startupProbe:
            tcpSocket: {port: dask}
            periodSeconds: 2
            failureThreshold: 60
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: ogc-facade-scheduler
spec:
  selector:
    app.kubernetes.io/name: ogc-facade
    app.kubernetes.io/component: scheduler
  ports:
    - {name: dask, port: 8786, targetPort: dask}
