# A pod that may ask its node's service for mounts, with a token that names the pod. It is not part of the kustomization.
apiVersion: v1
kind: Pod
metadata:
  name: sandbox
  namespace: tenants
spec:
  automountServiceAccountToken: false
  containers:
    - name: app
      image: debian:bookworm-slim
      command: [sh, -c, 'trap exit TERM; sleep infinity & wait']
      env:
        - name: NODE_IP
          valueFrom:
            fieldRef: { fieldPath: status.hostIP }
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]
      volumeMounts:
        - name: token
          mountPath: /run/mountkeeper
          readOnly: true
  volumes:
    - name: token
      projected:
        sources:
          - serviceAccountToken:
              audience: mountkeeper
              expirationSeconds: 600
              path: token
