# Two instances that share an external PostgreSQL and stand by for each other. See docs/install.md.
# Set the image and your accounts, and make a Secret named chatspan with every variable that the file uses.
apiVersion: v1
kind: ConfigMap
metadata:
  name: chatspan
data:
  chatspan.yaml: |
    data_dir: /var/lib/chatspan
    database: ${DATABASE_URL}
    http:
      listen: 0.0.0.0:8480
      public_listen: 0.0.0.0:8481
      admin_token: ${ADMIN_TOKEN} # A generated one would differ from pod to pod. So would a Matrix encryption_secret.
    accounts:
      office:
        platform: trueconf
        url: https://video.example.org
        username: bridge
        password: ${TRUECONF_PASSWORD}
      team:
        platform: slack
        bot_token: ${SLACK_BOT_TOKEN}
        app_token: ${SLACK_APP_TOKEN}
    bridges:
      general:
        rooms:
          - { account: office, room: General }
          - { account: team, room: "#general" }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: chatspan
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: chatspan }
  template:
    metadata:
      labels: { app.kubernetes.io/name: chatspan }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: chatspan }
      containers:
        - name: chatspan
          image: registry.example.org/chatspan:0.1.0
          envFrom:
            - secretRef: { name: chatspan }
          ports:
            - { name: admin, containerPort: 8480 }
            - { name: public, containerPort: 8481 }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          # Not /readyz: one platform's outage must not cut off inbound HTTP.
          readinessProbe:
            httpGet: { path: /readyz/store, port: admin }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Lets the Service stop sending requests before the daemon stops taking them.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 100m, memory: 192Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/chatspan, readOnly: true }
            - { name: data, mountPath: /var/lib/chatspan }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: chatspan } }
        # With an external database this holds only the file spool, which is a cache.
        - { name: data, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: chatspan
spec:
  selector: { app.kubernetes.io/name: chatspan }
  ports:
    - { name: admin, port: 8480, targetPort: admin }
    - { name: public, port: 8481, targetPort: public }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: chatspan
spec:
  minAvailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: chatspan }
