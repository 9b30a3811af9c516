# An unprivileged app that gets mounts beneath /volumes from a native sidecar (Kubernetes 1.29 or later).
apiVersion: v1
kind: Pod
metadata:
  name: mountkeeper-example
  labels:
    app.kubernetes.io/name: mountkeeper-example
spec:
  automountServiceAccountToken: false
  # A Service named mountkeeper would otherwise add MOUNTKEEPER_* variables.
  enableServiceLinks: false
  terminationGracePeriodSeconds: 30
  initContainers:
    - name: mountkeeper
      image: mountkeeper:0.1.0
      restartPolicy: Always
      args:
        - --root=/volumes
        - --token-file=/run/mountkeeper/token
        - --listen=127.0.0.1:7070
        - --probe-listen=0.0.0.0:7071
        # A mount left in an emptyDir can block the pod's deletion, or have its content deleted with it.
        - --on-exit=unmount
      ports:
        - name: probes
          containerPort: 7071
      securityContext:
        privileged: true
        runAsUser: 0
        readOnlyRootFilesystem: true
      startupProbe:
        httpGet: { path: /readyz, port: 7071 }
        periodSeconds: 1
        failureThreshold: 60
      readinessProbe:
        httpGet: { path: /readyz, port: 7071 }
      livenessProbe:
        httpGet: { path: /healthz, port: 7071 }
        timeoutSeconds: 5
        failureThreshold: 6
      resources:
        requests: { cpu: 20m, memory: 128Mi }
        limits: { memory: 512Mi }
      volumeMounts:
        - name: volumes
          mountPath: /volumes
          mountPropagation: Bidirectional
        - name: token
          mountPath: /run/mountkeeper
          readOnly: true
  containers:
    - name: app
      image: debian:bookworm-slim
      # It must end on SIGTERM: the sidecar is stopped after it, with what is left of the grace period.
      command: [sh, -c, 'trap exit TERM; sleep infinity & wait']
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]
      resources:
        requests: { cpu: 10m, memory: 16Mi }
        limits: { memory: 128Mi }
      volumeMounts:
        - name: volumes
          mountPath: /volumes
          mountPropagation: HostToContainer
        # Leave this out if the app only uses the mounts and something else asks for them.
        - name: token
          mountPath: /run/mountkeeper
          readOnly: true
  volumes:
    - name: volumes
      emptyDir:
        medium: Memory
    - name: token
      secret:
        secretName: mountkeeper-token
        optional: false
