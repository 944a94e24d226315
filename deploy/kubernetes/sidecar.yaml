# An application with keyway beside it. Needs Kubernetes 1.29 or later, and memcached.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: keyway
data:
  keyway.json: |
    {
      // Only this pod's containers can reach it.
      "listen": "127.0.0.1:11211",
      // The kubelet probes the pod's address, not its loopback. With IPv6 only, use [::]:11280.
      "admin": "0.0.0.0:11280",
      "threads": 1,
      "limits": { "buffer_mb": 64 },
      "journal": { "dir": "/var/lib/keyway" },
      "pools": {
        // Each pod goes by its name, so it keeps its keys when it is replaced.
        "main": { "discover": "srv:_memcache._tcp.memcached" },
      },
      "route": { "type": "hot", "to": "main" },
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: application
spec:
  selector:
    matchLabels:
      app: application
  template:
    metadata:
      labels:
        app: application
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "11280"
    spec:
      securityContext:
        fsGroup: 11211
      initContainers:
        # With this restart policy it starts before the application, and stops after it.
        - name: keyway
          restartPolicy: Always
          image: keyway  # Built from deploy/Dockerfile, and pushed to your registry.
          args: [--config, /etc/keyway/keyway.json, --log-format, json]
          ports:
            - name: keyway-admin
              containerPort: 11280
          startupProbe:
            httpGet: {path: /readyz, port: keyway-admin}
            periodSeconds: 1
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /readyz, port: keyway-admin}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: keyway-admin}
            periodSeconds: 10
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 11211
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            # No subPath: such a mount never sees an edit of the ConfigMap.
            - {name: keyway-config, mountPath: /etc/keyway, readOnly: true}
            - {name: keyway-journal, mountPath: /var/lib/keyway}
      containers:
        - name: application
          image: application  # Yours.
          env:
            - {name: MEMCACHED_SERVERS, value: "127.0.0.1:11211"}
      volumes:
        - name: keyway-config
          configMap: {name: keyway}
        # Outlives a restart of the container, but not the pod.
        - name: keyway-journal
          emptyDir: {}
