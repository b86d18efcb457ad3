apiVersion: apps/v1
kind: Deployment
metadata:
  name: ogc-facade
spec:
  # It has no `replicas`, or each apply would undo the autoscaler's work.
  selector:
    matchLabels: &server
      app.kubernetes.io/name: ogc-facade
      app.kubernetes.io/component: server
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: *server
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      # The sleep of preStop, and then twice the longest `timeout` plus 10 s.
      terminationGracePeriodSeconds: 90
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *server}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: facade
          image: ogc-facade
          # One worker for each core of the limit. The default would count the node's cores.
          args: [serve, --bind, "0.0.0.0:8000", --workers, "2"]
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {cpu: "2", memory: 1536Mi}
          startupProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          # A backend or a store that is down fails neither of these.
          livenessProbe:
            httpGet: {path: /health/live, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Requests keep coming until each proxy has heard that the pod is leaving.
            preStop: {sleep: {seconds: 10}}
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
        - {name: tmp, emptyDir: {sizeLimit: 4Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: ogc-facade
spec:
  selector:
    app.kubernetes.io/name: ogc-facade
    app.kubernetes.io/component: server
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ogc-facade
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: ogc-facade}
  minReplicas: 2
  maxReplicas: 6  # A backend can see `max_requests` from each worker of each pod.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 80}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ogc-facade
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: ogc-facade
      app.kubernetes.io/component: server
