# A worker for each queue, so that none starves an alert, and the scheduler. The first sets the pattern for the rest.
apiVersion: v1
kind: List
items:
  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: evaluator
      labels: {app.kubernetes.io/name: trialwatch}
    spec:
      selector:
        matchLabels: {app.kubernetes.io/component: evaluator}
      template:
        metadata:
          labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: evaluator}
        spec: &pod
          terminationGracePeriodSeconds: 60
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - &container
              name: trialwatch
              image: trialwatch
              command: [trialwatch, worker, --queue, evaluate]
              envFrom:
                - configMapRef: {name: settings}
                - secretRef: {name: service}
              startupProbe:
                exec: {command: [trialwatch, health]}
                periodSeconds: 5
                timeoutSeconds: 10
                failureThreshold: 36
              livenessProbe:
                exec: {command: [trialwatch, health]}
                periodSeconds: 30
                timeoutSeconds: 10
              resources:
                requests: {cpu: 500m, memory: 768Mi}
                limits: {memory: 4Gi}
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

  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: courier
      labels: {app.kubernetes.io/name: trialwatch}
    spec:
      selector:
        matchLabels: {app.kubernetes.io/component: courier}
      template:
        metadata:
          labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: courier}
        spec:
          <<: *pod
          containers:
            - <<: *container
              command: [trialwatch, worker, --queue, deliver]
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 1Gi}

  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: feeder  # files, REDCap and other feeds
      labels: {app.kubernetes.io/name: trialwatch}
    spec:
      selector:
        matchLabels: {app.kubernetes.io/component: feeder}
      template:
        metadata:
          labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: feeder}
        spec:
          <<: *pod
          containers:
            - <<: *container
              command: [trialwatch, worker, --queue, feed]
              resources:
                requests: {cpu: 100m, memory: 768Mi}
                limits: {memory: 4Gi}

  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: clerk  # reports, and the checks of the log that it signs
      labels: {app.kubernetes.io/name: trialwatch}
    spec:
      strategy: {type: Recreate}  # its volume goes to one node at a time
      selector:
        matchLabels: {app.kubernetes.io/component: clerk}
      template:
        metadata:
          labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: clerk}
        spec:
          <<: *pod
          containers:
            - <<: *container
              command: [trialwatch, worker, --queue, duty, --concurrency, "2"]
              resources:
                requests: {cpu: 100m, memory: 512Mi}
                limits: {memory: 4Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
                - {name: signing-key, mountPath: /keys, readOnly: true}
          volumes:
            - {name: data, persistentVolumeClaim: {claimName: checkpoints}}
            - {name: tmp, emptyDir: {}}
            - {name: signing-key, secret: {secretName: signing-key, defaultMode: 288}}  # 0440

  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata:
      name: checkpoints  # each trial's latest, kept where a rewrite of the database cannot reach it
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests: {storage: 1Gi}

  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: scheduler
      labels: {app.kubernetes.io/name: trialwatch}
    spec:
      selector:
        matchLabels: {app.kubernetes.io/component: scheduler}
      template:
        metadata:
          labels: {app.kubernetes.io/name: trialwatch, app.kubernetes.io/component: scheduler}
        spec:
          <<: *pod
          containers:
            - <<: *container
              command: [trialwatch, scheduler]
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 2Gi}
              env:
                - {name: TRIALWATCH_METRICS_HOST, value: 0.0.0.0}
                - {name: TRIALWATCH_METRICS_PORT, value: "9464"}
              ports:
                - {name: metrics, containerPort: 9464}

  - apiVersion: v1
    kind: Service
    metadata:
      name: scheduler
    spec:
      selector: {app.kubernetes.io/component: scheduler}
      ports:
        - {name: metrics, port: 9464, targetPort: metrics}
