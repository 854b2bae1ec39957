apiVersion: v1
kind: Namespace
metadata:
  name: trialwatch
  labels:
    pod-security.kubernetes.io/enforce: restricted
