# The only part that knows the owner's password. Until it has run, the others exit and are started again.
apiVersion: batch/v1
kind: Job
metadata:
  name: migrate
  labels: {app.kubernetes.io/name: trialwatch}
spec:
  backoffLimit: 6
  template:
    metadata:
      labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: migrate}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: migrate
          image: trialwatch
          command: [trialwatch, migrate]
          env:
            - name: TRIALWATCH_OWNER_DATABASE_URL
              valueFrom: {secretKeyRef: {name: owner, key: TRIALWATCH_OWNER_DATABASE_URL}}
            - name: TRIALWATCH_DATABASE_URL
              valueFrom: {secretKeyRef: {name: service, key: TRIALWATCH_DATABASE_URL}}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
