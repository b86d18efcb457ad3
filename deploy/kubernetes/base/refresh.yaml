apiVersion: batch/v1
kind: CronJob
metadata:
  name: ogc-facade-refresh
spec:
  schedule: 0 22 * * *
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600  # A night that was missed is not made up by day.
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 25200  # Each new try has the whole --duration again.
      template:
        metadata:
          labels:
            app.kubernetes.io/component: refresh
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 90
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: seed
              image: ogc-facade
              args:
                - seed
                # First, where the overlay replaces it. The default would count the node's cores.
                - --processes=2
                - --levels=0-10
                - --refresh=7d
                - --duration=6h
                - --parallel=4
                - "*"
              resources:
                requests: {cpu: "1", memory: 768Mi}
                limits: {cpu: "2", memory: 1536Mi}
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
